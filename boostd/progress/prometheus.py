"""Any counter on a Prometheus metrics page. Series that match the labels are added up."""

import re
from collections.abc import Mapping
from itertools import islice

from prometheus_client.parser import text_string_to_metric_families

from boostd.progress.fetch import Fetcher
from boostd.progress.source import MAX_PARTS, Count, SourceError, checked_count

_MAX_LINE_BYTES = 4096


class PrometheusSource:
    def __init__(self, url: str, metric: str, labels: Mapping[str, str]) -> None:
        self._fetcher = Fetcher(url, accept="text/plain;version=0.0.4")
        self._metric = metric
        self._labels = labels

    def read(self) -> Count:
        answer = self._fetcher.get(self._fetcher.path)
        if answer.status != 200:
            raise self._fetcher.refusal(answer)
        # Client libraries add _total to a counter's name.
        parts = self._series(answer.body, self._metric) or self._series(answer.body, f"{self._metric}_total")
        if not parts:
            raise SourceError(
                f"{self._fetcher.server} has no series of {self._metric} with those labels. "
                "Check the metric's name, the labels and the page's path."
            )
        return Count(parts)

    def close(self) -> None:
        self._fetcher.close()

    def _series(self, page: bytes, metric: str) -> dict[str, float]:
        # Only this metric's lines are parsed: that is far quicker, and another's bad line does no harm.
        found = re.finditer(rb"\n[ \t]*(%s[{ \t][^\r\n]*)" % re.escape(metric.encode()), b"\n" + page)
        lines = [match[1] for match in islice(found, MAX_PARTS + 1)]
        where = f"{metric} at {self._fetcher.server}"
        if len(lines) > MAX_PARTS or any(len(line) > _MAX_LINE_BYTES for line in lines):
            raise SourceError(
                f"{where} is past the limit of {MAX_PARTS} series of {_MAX_LINE_BYTES} bytes. "
                "Choose a counter with fewer labels."
            )
        try:
            families = list(text_string_to_metric_families(b"\n".join(lines).decode()))
        except (ValueError, IndexError) as error:
            raise SourceError(f"{where} is garbled. Check the page with `promtool check metrics`.") from error
        return {
            repr(sorted(sample.labels.items())): checked_count(sample.value, where)
            for family in families
            for sample in family.samples
            if all(sample.labels.get(label, "") == value for label, value in self._labels.items())
        }
