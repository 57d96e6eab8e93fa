# Right for one host, for many independent hosts and for fleets. Where hosts must be taken together,
# the label `budget` of boostd_budget_info says which belong together.

groups:
  - name: boostd-budget
    rules:
      - alert: BoostdDown
        expr: up{job=~"boostd.*"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "boostd on {{ $labels.instance }} does not answer."
          description: "Nobody is watching its caps. See `systemctl status boostd` there."

      - alert: BoostdLoopStalled
        expr: boostd_loop_turning == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "boostd on {{ $labels.instance }} answers, but finishes no round."
          description: "Its caps stay as they are. Restart it; under systemd the watchdog does that."

      # 1 where every host has watch_only. Nothing is promised there, so nothing is broken.
      - record: budget:boostd_watch_only:min
        expr: min by (budget) (boostd_watch_only * on (job, instance) group_left (budget) boostd_budget_info)

      # A fleet with no leader has no sum of its caps. That is no news, so it does not end the alert.
      - alert: BoostdOverBudget
        expr: |
          boostd_budget_caps_watts > boostd_budget_watts + 0.001
          unless on (job, instance) (boostd_budget_info and on (budget) budget:boostd_watch_only:min == 1)
          or max without (alertname, alertstate, severity) (ALERTS{alertname="BoostdOverBudget"})
          and on (job, instance) (
            boostd_budget_info
            unless on (budget) boostd_budget_caps_watts * on (job, instance) group_left (budget) boostd_budget_info
          )
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "The caps that {{ $labels.instance }} counts add up to more than the budget."
          description: "A device cannot be lowered, or this is a dry run. `boostd status` says which."

      # A host that is cut off repeats old figures, so it is believed only if all of them are.
      - alert: BoostdCutHeldUp
        expr: |
          (
            max by (budget) (
              (boostd_budget_watts - boostd_budget_target_watts unless boostd_fleet_connected == 0)
              * on (job, instance) group_left (budget) boostd_budget_info
            )
            or max by (budget) (
              (boostd_budget_watts - boostd_budget_target_watts)
              * on (job, instance) group_left (budget) boostd_budget_info
            )
          ) > 0.001
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A cut of the budget of {{ $labels.budget }} is not in force: {{ $value }} W are still to go."
          description: "`boostd budget` names the hosts that hold it up, and `boostd status` gives the remedy."

      # The budget itself has the two alerts above. Like them, this one outlasts the fleet's leader.
      - alert: BoostdLimitExceeded
        expr: |
          max by (budget, limit) (
            (boostd_limit_caps_watts{limit!="budget"} + boostd_limit_other_watts - boostd_limit_target_watts)
            * on (job, instance) group_left (budget) boostd_budget_info
          ) > 0.001
          unless on (budget) budget:boostd_watch_only:min == 1
          or max by (budget, limit) (ALERTS{alertname="BoostdLimitExceeded"})
          and on (budget) boostd_budget_info
          unless on (budget) boostd_budget_caps_watts * on (job, instance) group_left (budget) boostd_budget_info
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The caps and the allowance under the limit {{ $labels.limit }} in {{ $labels.budget }} add up to more than it allows."
          description: "A host has not come down, or the bases alone do not fit. `boostd status` says which."

      # A meter may lag by a minute, and the caps then need two rounds to follow it.
      - alert: BoostdLimitOverAtMeter
        expr: |
          max by (budget, limit) (
            (boostd_limit_meter_watts - boostd_limit_target_watts unless on (job, instance) boostd_fleet_connected == 0)
            * on (job, instance) group_left (budget) boostd_budget_info
          ) > 0
          unless on (budget) budget:boostd_watch_only:min == 1
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "The meter of the limit {{ $labels.limit }} in {{ $labels.budget }} reads {{ $value | humanize }} W too much."
          description: "Lowering the caps has not been enough. Shed load that boostd does not cap, or lower base_watts."

      - alert: BoostdCapNotHolding
        expr: avg_over_time(boostd_zone_over_cap[2m]) > 0.5 unless on (job, instance) boostd_watch_only == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.zone }} on {{ $labels.instance }} draws more than its cap."
          description: "The breaker may see more than the budget. Raise base_watts, or its min_watts, to what it draws."

      - alert: BoostdCapNotInForce
        expr: boostd_caps_in_force == 0 unless boostd_watch_only == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A cap on {{ $labels.instance }} cannot be written or read back."
          description: "`boostd status` names the device and the remedy."

      - alert: BoostdAnotherWriter
        expr: increase(boostd_zone_repairs_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Something else sets the limits of {{ $labels.zone }} on {{ $labels.instance }}."
          description: "The budget can be broken until the next round undoes it. Stop thermald, or its like."

      - alert: BoostdStoreFailing
        expr: increase(boostd_errors_total{kind="store"}[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "boostd on {{ $labels.instance }} cannot save its state."
          description: "Rounds go on, but a restart would forget them. Free some space."

      - alert: BoostdReloadRefused
        expr: boostd_reload_refused == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "boostd on {{ $labels.instance }} refused its new config, and runs on the old one."
          description: "Its next start may fail. `boostd status` gives the reason."

      # For the faults that have no alert of their own, such as a fleet whose bases pass its budget.
      - alert: BoostdOpenError
        expr: boostd_faults{severity="error"} > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "boostd on {{ $labels.instance }} has had an open error for 10 minutes."
          description: "`boostd status` there gives it in words, with the remedy."

  - name: boostd-applications
    rules:
      - alert: BoostdSourceStale
        expr: boostd_app_stale == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app }} on {{ $labels.instance }} gives no fresh task count."
          description: "Until it does, it gets no boost, or with budget_watts is judged by its draw. `boostd status` gives the reason."

      - alert: BoostdAppUnpinned
        expr: boostd_app_pinned == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app }} on {{ $labels.instance }} does not keep to its packages."
          description: "Its caps may miss it. `boostd status` gives the command that pins it."

      - alert: BoostdAppSlowed
        expr: |
          min by (budget, app) (
            (boostd_app_realised_speedup_ratio and on (job, instance) boostd_step_watts)
            * on (job, instance) group_left (budget) boostd_budget_info
          ) < 0.8
          unless on (budget) budget:boostd_watch_only:min == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app }} in {{ $labels.budget }} does an estimated {{ $value | humanizePercentage }} of its work under the even split."
          description: "Its power is worth more to others. To protect it, give it min_watts or more weight."

      # With two rungs, what one more boost adds to Nash welfare. Fair shares make it level among those who get any.
      - record: budget_app:boostd_claim:avg1h
        expr: |
          max by (budget, app) (
            (avg_over_time(boostd_app_speedup_ratio[1h]) - 1) * boostd_app_weight
            / (boostd_app_realised_speedup_ratio > 0)
            * on (job, instance) group_left (budget) boostd_budget_info
          )
          / sum by (budget, app) (boostd_app_packages * on (job, instance) group_left (budget) boostd_budget_info)

      - record: budget_app:boostd_boosted_seconds:increase1h
        expr: |
          max by (budget, app) (
            increase(boostd_app_boosted_seconds_total[1h])
            * on (job, instance) group_left (budget) boostd_budget_info
          )

      # One that a boost barely helps rightly gets none, so going without is not enough for an alert.
      - alert: BoostdAppStarved
        expr: |
          (
            budget_app:boostd_claim:avg1h
            > on (budget) group_left ()
            1.25 * avg by (budget) (
              budget_app:boostd_claim:avg1h and budget_app:boostd_boosted_seconds:increase1h > 0
            )
          )
          and budget_app:boostd_boosted_seconds:increase1h == 0
          and on (budget, app) (
            (
              avg_over_time(boostd_app_eligible[1h]) - avg_over_time(boostd_app_idle[1h]) > 0.9
              and boostd_app_eligible offset 1h
              unless on (job, instance) boostd_step_watts
            ) * on (job, instance) group_left (budget) boostd_budget_info
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app }} in {{ $labels.budget }} has had no boost for an hour, despite a strong claim."
          description: "Its status gives the reason. The rule `utilitarian` does this by design."

  - name: boostd-fleet
    rules:
      - alert: BoostdFleetNoLeader
        expr: max by (budget) (boostd_fleet_leader * on (job, instance) group_left (budget) boostd_budget_info) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No host that Prometheus scrapes leads the fleet {{ $labels.budget }}."
          description: "With no leader, no cap is raised. Check that etcd has a quorum."

      - alert: BoostdFleetHostCutOff
        expr: boostd_fleet_connected == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "boostd on {{ $labels.instance }} holds no lease in etcd."
          description: "It stays at base. `boostd status` there gives the reason."

      # A host that is cut off repeats old figures, so only connected hosts are believed.
      - alert: BoostdFleetHostGone
        expr: |
          max by (budget) (
            (boostd_fleet_hosts - boostd_fleet_hosts_present and boostd_fleet_connected == 1)
            * on (job, instance) group_left (budget) boostd_budget_info
          ) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Hosts gone from the fleet {{ $labels.budget }}: {{ $value }}."
          description: "Their packages stay counted. Bring them back, or run `boostd fleet forget HOST`."

      - alert: BoostdFleetTokenStranded
        expr: |
          max by (budget) (
            (boostd_fleet_tokens_stranded and boostd_fleet_connected == 1)
            * on (job, instance) group_left (budget) boostd_budget_info
          ) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Tokens held by hosts that are gone from the fleet {{ $labels.budget }}: {{ $value }}."
          description: "Once such a host is off or at base, run `boostd fleet forget HOST`."

      - alert: BoostdFleetLeaderSlow
        expr: boostd_fleet_leader_work_seconds > 0.5 * boostd_round_interval_seconds and boostd_fleet_leader == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The leader, {{ $labels.instance }}, works for more than half of each round."
          description: "Lengthen round_seconds, or see whether etcd's disk is slow."
