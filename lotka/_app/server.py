"""Serve the live page on loopback, offline, with no usage data."""

import os
import socket
import warnings

from abm.mesa_support.timeline import known_until
from ecology.basics.errors import ModelError, require
from ecology.community import Community
from ecology.world.path import check_span

HOST = "127.0.0.1"

_SETTINGS = {
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_ASSETS_PROXY": "true",  # the browser gets its scripts from us
    "SOLARA_ASSETS_CDN": "about:",  # and one that is not installed is not fetched
}

# What the page opens with. Solara imports the page by name, in this process.
opening: dict[str, Community] = {}


def serve(name: str, community: Community, port: int, browser: bool) -> None:
    check_span(community, known_until(community, community.t_end))
    os.environ |= _SETTINGS  # Solara reads them as it is imported
    # Neither is the user's to mend: one is about Mesa's own page, and the other about https.
    for message in (".*ComponentsView: `use_state` found", "Cookies with samesite=none"):
        warnings.filterwarnings("ignore", message)
    for module in ("solara", "solara_assets", "mesa.visualization"):
        require(module, "app")
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise ModelError(
                f"port: {port} cannot be used ({error.strerror}). Choose another with --port"
            ) from None
    opening[name] = community
    flags = ["--host", HOST, "--port", str(port), "--production", "--open" if browser else "--no-open"]
    require("solara.__main__", "app").cli(["run", "lotka._app.page", "--no-check-version", *flags])
