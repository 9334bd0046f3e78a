"""What devices say when a link goes down or comes up. A new vendor is a row in `MESSAGES`."""

import re
from functools import cache
from typing import NamedTuple


class Message(NamedTuple):
    """One wording."""

    sender: str
    #: Searched for in any letter case. PORT stands for the interface's name. STATE is "up" or
    #: "down", and other words go in the groups `up` and `down`.
    wording: str
    #: It repeats what another message says more promptly, and counts only where that is missing.
    is_echo: bool = False


_LINUX = r"(?:NIC (?:\w+ ){0,2})?Link (?:is |status is )?STATE\b"

#: The first that fits is taken.
MESSAGES = (
    Message(
        "Cisco IOS, IOS XR and ASA, Arista",
        r"Interface PORT(?: \(.*\))?,? changed state to (?:administratively )?STATE",
    ),
    Message("Cisco NX-OS", r"-IF_(?:UP|DOWN)\w*: Interface PORT(?: \(.*\))? is STATE"),
    Message("Cisco Small Business", r"%LINK-[A-Z]-STATE: +PORT"),
    Message("Junos", r"SNMP_TRAP_LINK_STATE\b.*(?:ifName |interface-name=\")PORT"),
    Message(
        "Junos's alarms",
        r"alarm (?:(?P<down>set)|(?P<up>cleared))\b.*[ =](?=[a-z-]+\d)PORT ?:? (?:\w+ )?Link down",
        is_echo=True,
    ),
    Message("Huawei", r"Interface PORT has turned into STATE state"),
    Message("Huawei", r"on the interface PORT has entered the STATE state", is_echo=True),
    Message("Huawei", r"IFNET/\d/link(?:up|down).*?ifName=PORT,.*OperStatus=STATE"),
    Message("Comware", r"_UPDOWN.* on (?:the )?(?:interface )?PORT (?:changed to|is) STATE"),
    Message("ProCurve", r"\bport PORT is now (?:(?P<down>off)|(?P<up>on))-line"),
    Message("Aruba CX", r"Link status for interface PORT is STATE"),
    Message("Dell OS10", r"Interface operational state is STATE ?: ?PORT"),
    Message("Dell OS9", r"Changed interface state to STATE: PORT"),
    Message("FASTPATH", r"%% Link STATE: PORT"),
    Message("Ruckus, Brocade", r"Interface PORT, (?:line protocol|state) STATE\b"),
    Message("Nokia SR Linux", r"Interface PORT is now STATE\b"),
    Message("Nokia SR OS", r"-linkSTATE-\d+ .*Interface PORT is (?:not )?operational"),
    Message("SONiC", r"Port PORT oper state set from \w+ to STATE"),
    Message("BSD", r"\bPORT: link state changed to STATE"),
    Message("OpenWrt", r"Network device 'PORT' link is STATE"),
    # Its "Link UP" is the administrative state, and may come long before the carrier.
    Message(
        "systemd-networkd",
        r"networkd\b.* PORT ?: (?:(?P<down>Lost carrier|Link DOWN)|(?P<up>Gained carrier))",
    ),
    Message("dhcpcd, USB drivers", r" PORT: carrier (?:(?P<down>lost|off)|(?P<up>acquired|on))\b"),
    Message(
        "NetworkManager",
        r"\(PORT\): (?:carrier: )?(?:link|carrier now) "
        r"(?:(?P<down>disconnected|OFF)|(?P<up>connected|ON))\b",
        is_echo=True,
    ),
    Message("ifplugd", r"ifplugd\(PORT\).*Link beat (?:(?P<down>lost)|(?P<up>detected))"),
    Message("Linux bonding", r"\(slave PORT\): link status definitely STATE", is_echo=True),
    Message("Linux bonding", r"link status definitely STATE for interface PORT", is_echo=True),
)
#: Wordings so plain that other things have them too. They are tried after `OTHERS`.
PLAIN_MESSAGES = (
    Message("Extreme, D-Link", r"\bPort <?PORT>? link STATE\b"),
    Message(
        "Linux drivers, MikroTik",
        rf"(?<!\S)(?=[a-z][a-z_.-]*\d)PORT(?:: \w+_\w+)?:? {_LINUX}",
    ),
    Message("Linux drivers, of a name with no digit", rf"\w[:.]\w+ PORT:(?: \w+: \S+)? {_LINUX}"),
)

#: Messages that have such words and report no link's state, by the reason.
OTHERS = {
    "a disk's or a bus's link, and no network's": r"\b(?:S?ATA\d*|SAS|SCSI|PCIe?|pcie\w+|NVMe|"
    r"[ux]hci\w*|ahci|thunderbolt|qla2xxx|lpfc|bfa|mpt\dsas\w*|drm)\b"
    r"(?=.*link)(?!.* (?:eth|en|lan|wan)\w*:)",
    "a port's administrative state, not its carrier": r"networkd\b.*: (?-i:Link UP)|IF_ADMIN_UP",
    "a protocol's, a bundle's or a VLAN's state, which follows the link's": (
        r"ADJCH|NBRCH|\bRPD_|%(?:\w+-)?(?:OSPF|BGP|ISIS|BFD|LDP|PIM|DUAL|HSRP|VRRP|SPANTREE|STP|TRACK)"
        r"|\b(?:rpd|bfdd|lacpd|ospf6?d|bgpd|isisd|ntpd|avahi-daemon)[\[:]|ETH_PORT_CHANNEL|IF_TRUNK_"
        r"|ADDRCONF|\b(?:OSPF|BGP|ISIS|BFD|VRRP|LAGG|LACP)/\d/"
    ),
    "a command that someone typed": r"UI_CMDLINE|CFGLOG_LOGGEDCMD|SHELL_CMD|CMDRECORD|\bCOMMAND=",
    "a setting that `show logging` prints": r"^(?:Logging to .*)?link (?:up|down)\),",
}
#: A wording is looked for in so much of a message.
MESSAGE_LETTERS = 600
NO_EVENT = "no link's event"
NOT_UNDERSTOOD = "not understood, though it may be a link's event"

_PORT = r"(?P<port>(?:[a-z]{1,25} (?=\d))?\w(?:[\w./@-]|:(?=\d)){0,63}(?<![.-]))"
_THING = r"link|interface|(?<![a-z])port|carrier|line ?proto|(?<![a-z])(?:if|nic|eth\d+)(?![a-z])"
#: Each word comes before the look behind it, which makes the search several times as quick.
_CHANGE = "|".join(
    [
        *(rf"{word}(?<![a-z]{word})(?![a-z])" for word in ("up", "down", "dn", "lost")),
        r"on-?line|off-?line|link(?<!\.link)(?:up|down| beat| ch)|updown",
        "carrier|connected|changed state",
    ]
)
_LOOKS = [re.compile(_CHANGE), re.compile(_THING)]
_CLEARED = re.compile(r"\b(?:clear(?:ed)?|resolved|recovered)\b", re.IGNORECASE)
_OTHERS = {reason: re.compile(pattern, re.IGNORECASE) for reason, pattern in OTHERS.items()}


class Event(NamedTuple):
    """What a message says of a port."""

    port: str
    is_up: bool
    is_echo: bool


def looks_like_an_event(text: str) -> bool:
    """Whether it speaks of something like a link, and of something like going down or up."""
    folded = text.lower()
    return all(pattern.search(folded) for pattern in _LOOKS)


def event_in(message: str) -> Event | str:
    """The event, or the reason why there is none."""
    start = message[:MESSAGE_LETTERS]
    if event := _first_fitting(MESSAGES, start):
        return event
    others = (reason for reason, pattern in _OTHERS.items() if pattern.search(start))
    if reason := next(others, None):
        return reason
    # The end of an alarm repeats its words.
    if not _CLEARED.search(message) and (event := _first_fitting(PLAIN_MESSAGES, start)):
        return event
    return NOT_UNDERSTOOD if looks_like_an_event(message) else NO_EVENT


def _first_fitting(table: tuple[Message, ...], message: str) -> Event | None:
    for each in table:
        if found := _pattern(each.wording).search(message):
            return Event(found["port"], bool(found["up"]), each.is_echo)
    return None


@cache
def _pattern(wording: str) -> re.Pattern[str]:
    state = "(?:(?P<up>up)|(?P<down>down))"
    return re.compile(wording.replace("STATE", state).replace("PORT", _PORT), re.IGNORECASE)
