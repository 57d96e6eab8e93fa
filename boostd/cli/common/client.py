"""Asking a running daemon, over its HTTP API."""

import os
import ssl
from pathlib import Path
from typing import Annotated, Any, TypeVar

import httpx
import typer
from pydantic import BaseModel

from boostd.cli.common.options import DEFAULT_CONFIG
from boostd.daemon.config.file import inspect_config
from boostd.daemon.config.keys import ServerConfig
from boostd.daemon.config.values import DEFAULT_LISTEN
from boostd.daemon.snapshot import Status
from boostd.errors import BoostdError, InputError

Model = TypeVar("Model", bound=BaseModel)

DEFAULT_URL = f"http://{DEFAULT_LISTEN}"
CaOption = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, help="The CA to trust, for https.")
]
UrlOption = Annotated[str | None, typer.Option(help="The daemon's address.", show_default="the config's")]


def server_of(config_path: Path, *, is_needed: bool) -> ServerConfig:
    """The config's [server]; or the defaults, for a user who may not read the usual config."""
    has_config = config_path != DEFAULT_CONFIG or os.access(config_path, os.R_OK)
    return inspect_config(config_path)[0].server if is_needed and has_config else ServerConfig()


def ask(
    method: str, url: str, route: str, ca_file: Path | None, **options: Any
) -> tuple[Status, httpx.Response]:
    """The status that the route answers with, and the answer itself."""
    return ask_for(Status, method, url, route, ca_file, **options)


def ask_for(
    model: type[Model], method: str, url: str, route: str, ca_file: Path | None, **options: Any
) -> tuple[Model, httpx.Response]:
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        server = address.netloc.decode()
        address = address.copy_with(path=address.path.rstrip("/").removesuffix(route) + route)
        trusted = ssl.create_default_context(cafile=ca_file)
        response = httpx.request(method, address, verify=trusted, trust_env=False, **options)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError) as error:
        raise InputError(f'--url: give an address such as "{DEFAULT_URL}".') from error
    except ssl.SSLError as error:
        raise InputError(f"{ca_file}: it holds no certificate. Give a PEM file.") from error
    except httpx.HTTPError as error:
        raise BoostdError(
            f"no boostd answers at {server} ({error}). Start it, or give its address with --url."
        ) from error
    try:
        if response.is_success or response.status_code == httpx.codes.NOT_FOUND:
            return model.model_validate_json(response.content), response
        refusal = str(response.json()["detail"])
    except (ValueError, LookupError, TypeError) as error:
        raise BoostdError(f"what answers at {server} is not boostd, or is too old. Check --url.") from error
    raise (InputError if response.status_code == httpx.codes.UNPROCESSABLE_ENTITY else BoostdError)(refusal)
