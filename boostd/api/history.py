"""Past decisions, and the valuation matrix behind each. Read from the store, off the event loop."""

import threading
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Query, Response
from pydantic import BaseModel, Field
from pydantic_core import to_json

from boostd.api.problems import documented
from boostd.choice import MAX_CELLS, MAX_COLUMNS, MatrixTooLargeError
from boostd.daemon.loop import Daemon
from boostd.errors import InputError
from boostd.planning.matrix import matrix_of
from boostd.planning.statuses import RoundRecord

_LAST_ROUND = 2**62

Which = Annotated[str, Path(pattern=r"^(latest|[0-9]{1,18})$", description="A round's number, or latest.")]


class Page(BaseModel):
    rounds: list[RoundRecord] = Field(description="Newest first.")
    next_before: int | None = Field(description="Give this as `before` for the next page. None at the end.")


class Matrix(BaseModel):
    round: int
    apps: list[str]
    alternatives: list[list[str]] = Field(description="For each column, who it boosts.")
    values: list[list[float]] = Field(description="A row for each application.")
    chosen: int = Field(description="The index of the chosen column.")
    cap_watts: list[list[float]] | None = Field(
        default=None, description="With budget_watts: for each column, each application's cap."
    )
    groups: list[list[str]] = Field(
        default=[],
        description="With budget_watts: the applications on each of the round's groups of devices.",
    )
    rungs: list[list[int]] | None = Field(default=None, description="For each column, each group's rung.")


class MatrixOffer(BaseModel):
    round: int
    has_matrix: bool


def history_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(prefix="/v1/rounds", responses=documented(422))
    one_matrix_at_a_time = threading.Lock()  # more would only take the interpreter from the round
    cached_matrix = lru_cache(maxsize=1)(_matrix)

    def stored(which: str) -> str:
        latest = daemon.snapshot.record
        if latest and (which == "latest" or int(which) == latest.round):
            return latest.model_dump_json()
        rows = [] if which == "latest" else daemon.store.rounds(int(which), 1)
        if not rows or rows[0][0] != int(which):
            raise HTTPException(404, "that round is not in the history. See /v1/rounds for those that are.")
        return rows[0][1]

    @router.get("", response_model=Page)
    def list_rounds(
        limit: Annotated[int, Query(ge=1, le=1000, description="A page also stops at about 2 MiB.")] = 50,
        before: Annotated[int | None, Query(ge=0, le=_LAST_ROUND)] = None,
    ) -> Response:
        """Past decisions, each with the numbers that explain it."""
        rows = daemon.store.rounds(_LAST_ROUND if before is None else before - 1, limit)
        next_before = rows[-1][0] if rows and daemon.store.rounds(rows[-1][0] - 1, 1) else "null"
        return _json(f'{{"rounds":[{",".join(record for _, record in rows)}],"next_before":{next_before}}}')

    @router.get("/{which}", response_model=RoundRecord, responses=documented(404))
    def get_round(which: Which) -> Response:
        return _json(stored(which))

    @router.get("/{which}/matrix", response_model=Matrix, responses=documented(404))
    def get_matrix(which: Which) -> Response:
        """The paper's valuation matrix. Refused with 422 when it has too many columns."""
        with one_matrix_at_a_time:
            return _json(cached_matrix(stored(which)))

    @router.get("/{which}/has-matrix", responses=documented(404))
    def has_matrix(which: Which) -> MatrixOffer:
        """Whether the round has a valuation matrix that is small enough to list."""
        record = RoundRecord.model_validate_json(stored(which))
        with one_matrix_at_a_time:
            try:
                matrix_of(record)
            except InputError:
                return MatrixOffer(round=record.round, has_matrix=False)
        return MatrixOffer(round=record.round, has_matrix=True)

    return router


def _matrix(stored_record: str) -> bytes:
    record = RoundRecord.model_validate_json(stored_record)
    try:
        matrix, names = matrix_of(record), [app.name for app in record.apps]
    except MatrixTooLargeError as error:
        raise InputError(
            f"round {record.round} has too many alternatives to list: the limit is {MAX_COLUMNS:,}, or "
            f"{MAX_CELLS:,} cells. /v1/rounds/{record.round} has the values that the matrix is made from."
        ) from error
    head = to_json(
        {
            "round": record.round,
            "apps": names,
            "alternatives": [[names[index] for index in column] for column in matrix.alternatives],
            "chosen": matrix.chosen,
            "cap_watts": None if matrix.cap_watts is None else matrix.cap_watts.tolist(),
            "groups": [group.apps for group in record.groups],
            "rungs": None if matrix.rungs is None else matrix.rungs.tolist(),
        }
    )
    # Row by row, so that the round's thread can run in between.
    return b'%s,"values":[%s]}' % (head[:-1], b",".join(to_json(row.tolist()) for row in matrix.values))


def _json(body: str | bytes) -> Response:
    return Response(body, media_type="application/json")
