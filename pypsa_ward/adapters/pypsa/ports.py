"""The further ports of links, each of which is a set of numbered attributes."""

import re

from pypsa import Network

from pypsa_ward.adapters.pypsa.compat import declare_attributes

# PyPSA's build time and memory grow with the widest link, so a hub with more ports gets a chain of links.
MAX_PORTS = 32
_LIKE_PORT_1 = {
    "bus": "bus1",
    "efficiency": "efficiency",
    "delay": "delay",
    "cyclic_delay": "cyclic_delay",
    "p": "p1",
}


def port_of(attribute: str) -> str | None:
    """Return the number of the port that an attribute of a link belongs to, if it has one."""
    match = re.fullmatch(rf"(?:{'|'.join(_LIKE_PORT_1)})(\d+)", str(attribute))
    return match[1] if match else None


def declare_ports(network: Network, ports: list[str], *, with_columns: bool = False) -> None:
    """Describe further link ports in one step. PyPSA does it row by row, at about 40 ms a port."""
    links = network.c.links
    like = {
        f"{stem}{port}": model
        for port in ports
        for stem, model in _LIKE_PORT_1.items()
        if port not in ("0", "1") and f"{stem}{port}" not in links.defaults.index
    }
    if like:
        declare_attributes(network, "Link", like)
    for attribute in like if with_columns else ():
        if links.defaults.at[attribute, "static"]:
            links.static[attribute] = links.defaults.at[attribute, "default"]
