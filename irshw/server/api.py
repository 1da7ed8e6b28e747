"""The routes. Each hands its request to the library, on the bench's thread if it needs a device."""

import tempfile
import threading
from asyncio import wrap_future
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Body, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

import irshw
from irshw.arrays import States, power_of, to_db
from irshw.errors import DeviceError, InputError, IrshwError
from irshw.report.summary import describe_run
from irshw.server import messages
from irshw.server.bench import Bench
from irshw.server.jobs import Job, Order, listed_run
from irshw.server.messages import MAX_BATCH, MAX_VALUES, Failure, reply
from irshw.store.format import HEADER
from irshw.store.run import run_folders
from irshw.surface.patterns import as_patterns, named_pattern

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
PAGE = {
    "/" + path.name.replace("index.html", ""): path
    for path in Path(__file__).with_name("page").iterdir()
    if path.suffix in _TYPES
}
_POLICY = {
    # Reports bring their own styles, and their figures as data.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_RUNS_LISTED = 50
_drawing = threading.Lock()  # Matplotlib is not safe for threads


async def _bench(request: Request) -> Bench:
    bench: Bench = request.app.state.bench
    return bench


_Bench = Annotated[Bench, Depends(_bench)]
_routes = APIRouter(
    prefix="/api",
    dependencies=[Depends(HTTPBearer(auto_error=False))],  # describes what `Guard` enforces
    responses={"4XX": {"model": Failure}, 503: {"model": Failure}},
)


def make_app(bench: Bench) -> FastAPI:
    app = FastAPI(
        title="irshw",
        version=irshw.__version__,
        docs_url=None,  # both would load scripts from the internet
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.bench = bench
    app.router.routes += _routes.routes  # an included router would match each request twice
    for route in PAGE:
        app.add_route(route, _page, include_in_schema=False)
    for kind in (IrshwError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refuse)
    return app


async def _page(request: Request) -> Response:
    path = PAGE[request.scope["path"]]
    return Response(path.read_bytes(), headers=_POLICY, media_type=_TYPES[path.suffix])


async def _refuse(_: Request, error: Exception) -> Response:
    fix = "Send JSON as application/json, in the form that /openapi.json describes."
    if isinstance(error, HTTPException):
        failure = Failure.of(error.detail, "/openapi.json describes the requests.")
        return reply(failure, error.status_code, error.headers)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        error = first.get("ctx", {}).get("error")
        if not isinstance(error, InputError):
            place = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
            cause = f"{place}: {first['msg']}"[:200]
            error = InputError(cause.encode(errors="replace").decode(), fix)
    status = (
        422 if isinstance(error, InputError) else 503 if isinstance(error, DeviceError) else 409
    )
    return reply(Failure.of_error(error), status)


@_routes.get("/rig", response_model=messages.RigFacts)
async def rig(bench: _Bench) -> Response:
    """The surface's size, the frequency in Hz and the unit of levels."""
    return reply(bench.facts())


@_routes.get("/state", response_model=messages.State)
async def state(bench: _Bench) -> Response:
    """All that the page shows. Live readings are taken only while someone keeps asking."""
    return reply(bench.state())


@_routes.put("/rf", response_model=messages.State)
async def switch_rf(body: messages.Switch, bench: _Bench) -> Response:
    """Open or close the devices. Closing stops any job."""
    await wrap_future(bench.switch(body.on))
    return reply(bench.state())


@_routes.delete("/peak", status_code=204)
async def forget_peak(bench: _Bench) -> None:
    bench.peak_db = None


@_routes.put("/pattern", response_model=messages.Pattern)
async def set_pattern(body: messages.Pattern, bench: _Bench) -> Response:
    """Put one pattern on the surface."""
    return await _apply(bench, _patterns(body.states, bench))


@_routes.put("/pattern/named", response_model=messages.Pattern)
async def set_named_pattern(body: messages.Preset, bench: _Bench) -> Response:
    return await _apply(bench, named_pattern(body.name, bench.rig.layout))


@_routes.put("/pattern/steered", response_model=messages.Pattern)
async def steer(body: messages.Steering, bench: _Bench) -> Response:
    """Point the beam by geometry alone."""
    found = bench.use(lambda rig: irshw.steer(rig.layout, rig.frequency, body.toward, body.feed))
    return await _apply(bench, await wrap_future(found))


async def _apply(bench: Bench, states: States) -> Response:
    await wrap_future(bench.use(lambda rig: rig.apply(states)))
    return reply({"states": states.ravel().tolist()})


def _patterns(given: list[Any], bench: Bench) -> States:
    rig_file = bench.rig.hardware.rig
    most = min(
        MAX_BATCH, MAX_VALUES // (len(rig_file.receiver_names) * len(rig_file.top.frequencies))
    )
    if len(given) > most and isinstance(given[0], list):
        raise HTTPException(413, f"a batch may have at most {most:,} patterns")
    return as_patterns(given, bench.rig.layout)


@_routes.post("/measure", response_model=messages.Readings)
async def measure(body: messages.Batch, bench: _Bench) -> Response:
    """Read each pattern. The readings of one request share one phase reference."""
    patterns = _patterns(body.patterns, bench)
    values = await wrap_future(bench.use(lambda rig: rig.measure(patterns)))
    parts = {"real": values.real, "imag": values.imag} if np.iscomplexobj(values) else {}
    arrays = {"levels_db": to_db(power_of(values))} | parts
    return reply({name: array.tolist() for name, array in arrays.items()})


@_routes.post("/jobs", response_model=Job)
async def start_job(order: Annotated[Order, Body(discriminator="job")], bench: _Bench) -> Response:
    """Start a command. A busy bench gives 409."""
    return reply(bench.start(order))


@_routes.get("/jobs/{id}", response_model=Job)
async def job(id: str, bench: _Bench) -> Response:
    return reply(_job(id, bench))


@_routes.delete("/jobs/{id}", response_model=Job)
async def stop_job(id: str, bench: _Bench) -> Response:
    """Ask a job to stop. It is `running` until its next reading is due."""
    found = _job(id, bench)
    found.stopping |= found.state == "running"
    return reply(found)


def _job(id: str, bench: Bench) -> Job:
    if id not in bench.jobs:
        raise HTTPException(404, "there is no such job")
    return bench.jobs[id]


@_routes.get("/runs")
def runs() -> Response:
    """The newest 50 runs, newest first, as `irshw runs --json` describes them."""
    newest = sorted(run_folders(), key=lambda path: -(path / HEADER).stat().st_mtime)
    return reply(
        {"runs": [describe_run(path) | {"name": path.name} for path in newest[:_RUNS_LISTED]]}
    )


@_routes.get("/runs/{name}/report", response_class=HTMLResponse)
def report(name: str) -> Response:
    """The page that `irshw report` writes."""
    run = listed_run(name)
    with _drawing, tempfile.TemporaryDirectory() as folder:
        (page,) = irshw.build_report(run).save(Path(folder, "report.html"))
        return HTMLResponse(page.read_bytes(), headers=_POLICY)
