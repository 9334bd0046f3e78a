"""Invented lines in the forms that devices and collectors write, and what each must come to."""

from datetime import datetime, timezone

import pytest

from controller_app.errors import InputError
from controller_app.formats import notes
from controller_app.formats.options import LogFormat
from controller_app.formats.outages import messages
from controller_app.formats.outages.reader import read_log
from controller_app.network.topology import Link, Topology

UPDOWN = "%LINK-3-UPDOWN: Interface Gi0/1, changed state to {}"


def at(*parts):
    return datetime(*parts, tzinfo=timezone.utc).timestamp()


@pytest.fixture
def read(tmp_path):
    def read(*lines, topology=None, **options):
        (tmp_path / "file.log").write_text("\n".join(lines))
        form = LogFormat(**{"year": 2026, **options})
        return read_log(tmp_path / "file.log", topology, form).outages

    return read


@pytest.mark.parametrize(
    "envelope",
    [
        "Jun  9 10:00:{} oak",
        "Jun  9 10:00:{} oak:",
        "Jun  9 10:00:{} oak 12:",
        "JUN 09 10:00:{} 2026 oak",
        "Jun  9 2026 10:00:{} oak",
        "Jun  9 12:00:{} CEST oak Ebra:",
        "Jun  9 10:00:{} UTC 2026 oak",
        "Jun  9 10:00:{} local7.notice oak 3:",
        "Jun  9 10:00:{} [local7.notice] oak",
        "Jun  9 10:00:{} oak/192.0.2.1 4: Jun  9 09:59:58.123:",
        "Jun  9 10:00:{} 192.0.2.1 4: oak: *Mar  1 00:00:09:",
        "Jun  9 10:00:{} 2001:db8::1 4: oak: 000017: Jun  9 10:00:00:",
        "Jun  9 10:00:{} oak : 2026 Jun  9 10:00:00 UTC:",
        "/var/log/net.log:Jun  9 10:00:{} oak",
        "messages.1:2026-06-09T10:00:{}Z oak",
        "<189>oak: 2026 Jun  9 10:00:{} UTC:",
        "<189>7: oak: 0012: .Jun  9 03:00:{}.000 PDT:",
        '<189>7: oak: [syslog@9 s_sn="4"]: Jun  9 2026 10:00:{}:',
        "<189>7: oak RP/0/RSP0/CPU0:2026 Jun  9 15:30:{}.000 IST+5:30 : ifmgr[3]:",
        "140 <189>1 2026-06-09T12:00:{}.000000+02:00 oak - - - -",
        '<189>1 2026-06-09T10:00:{}Z oak app 17 ID9 [meta sequenceId="1"] \ufeff',
        "2026-06-09 10:00:{}\tLocal7.Error\toak\t88:",
        "2026/06/09 10:00:{},000 +0000 oak",
        "06/09/2026 10:00:{} AM oak",
        "Tue 2026-06-09 12:00:{} CEST oak prog[1]:",
        "%Jun  9 10:00:{}:000 2026 oak",
        "<29>2026-6-9 10:00:{}.000.1 oak",
        "sw(config)# Jun  9 10:00:{} oak",
        "\x1b[0;1;31mJun  9 10:00:{} oak\x1b[0m",
    ],
)
def test_each_envelope_gives_the_host_and_the_time(read, caplog, envelope):
    lines = (f"{envelope.format(s)} {UPDOWN.format(to)}" for s, to in (("05", "down"), (35, "up")))
    found = read(*lines, date_order="mdy")
    assert found == {"oak:Gi0/1": [(at(2026, 6, 9, 10, 0, 5), at(2026, 6, 9, 10, 0, 35))]}
    assert not caplog.messages


@pytest.mark.parametrize("host", ["WEST", "CAT", "CORE", "sas-1", "link-up"])
@pytest.mark.parametrize("rest", ["", "mib2d[3]: ", "7: ", "2026 Jun  9 10:00:00 UTC: "])
def test_a_host_may_be_named_like_something_else(read, caplog, host, rest):
    lines = (f"Jun  9 10:0{n}:00 {host} {rest}{text}" for n, text in enumerate(said(UPDOWN)))
    assert read(*lines) == {f"{host}:Gi0/1": [(at(2026, 6, 9, 10), at(2026, 6, 9, 10, 1))]}
    assert not caplog.messages


#: A port, a wording, and its words for down and up where they are others.
WORDINGS = [
    ("Et3/1", "Ebra: %LINEPROTO-5-UPDOWN: Interface Et3/1 (a (PCIe)), changed state to {}"),
    (
        "Gi0/2",
        "%LINK-5-CHANGED: Interface Gi0/2, changed state to {}",
        "administratively down",
        "up",
    ),
    (
        "Eth1/9",
        "%ETHPORT-5-IF_{}",
        "DOWN_NONE: Interface Eth1/9 is down(None)",
        "UP: Interface Eth1/9 is up",
    ),
    ("gi7", "%LINK-{}:  gi7", "W-Down", "I-Up"),
    ("et-0/0/1:2", "mib2d[1]: SNMP_TRAP_LINK_{}: ifIndex 5, ifName et-0/0/1:2", "DOWN", "UP"),
    (
        "fxp0",
        "alarmd[1]: Alarm {}: RE color=RED, reason=Host 0 fxp0 : Ethernet Link Down",
        "set",
        "cleared",
    ),
    ("GE0/0/8", "%%01IFNET/4/IF_STATE(l)[4]:Interface GE0/0/8 has turned into {} state."),
    ("GE0/0/8", "%%01IFNET/4/LINK_STATE: IP on the interface GE0/0/8 has entered the {} state."),
    (
        "10GE1/0/1",
        "%%01IFNET/2/linkDown_x: (ifName=10GE1/0/1, AdminStatus=UP, OperStatus={}, Reason=x)",
    ),
    ("GE1/0/2", "IFNET/3/PHY_UPDOWN: Physical state on the interface GE1/0/2 changed to {}."),
    ("A4", "00077 ports: port A4 is now {}-line", "off", "on"),
    ("1/1/7", "intfd[6]: Event|404|LOG_INFO|AMM|1/1|Link status for interface 1/1/7 is {}"),
    ("ethernet1/1/2", "dn_alm: %IFM_OSTATE: Interface operational state is {} :ethernet1/1/2"),
    ("Te 1/5", "%IFMGR-5-OSTATE: Changed interface state to {}: Te 1/5"),
    ("0/15", "TRAPMGR[1]: traputil.c(6) 19 %% Link {}: 0/15"),
    ("ethernet 1/1/5", "System: Interface ethernet 1/1/5, state {}"),
    ("ethernet-1/1", "sr_chassis_mgr: chassis|1|W: Interface ethernet-1/1 is now {}"),
    ("1/1/c1/1", "TMNX: 1 Base SNMP-WARNING-link{}-2004 [x]: Interface 1/1/c1/1 is operational"),
    ("Ethernet4", "NOTICE swss#orchagent: :- Port Ethernet4 oper state set from x to {}"),
    ("igb1", "kernel: igb1: link state changed to {}"),
    ("wan", "netifd: Network device 'wan' link is {}"),
    ("wan", "systemd-networkd[2]: wan: {}", "Link DOWN", "Gained carrier"),
    ("eth0", "dhcpcd[9]: eth0: carrier {}", "lost", "acquired"),
    ("eth0", "kernel: r8152 2-1:1.0 eth0: carrier {}", "off", "on"),
    ("eno1", "NetworkManager[7]: <info>  device (eno1): link {}", "disconnected", "connected"),
    ("eth0", "ifplugd(eth0)[5]: Link beat {}.", "lost", "detected"),
    ("eth1", "kernel: bond0: (slave eth1): link status definitely {}, disabling slave"),
    ("eth1", "kernel: bond0: link status definitely {} for interface eth1, disabling it"),
    ("1:5", "<Info:vlan.msgs.portLinkState> Port 1:5 link {}"),
    ("sfp-sfpplus1", "interface,info sfp-sfpplus1 link {} (speed 10G)"),
    ("eth0", "kernel: bnx2: eth0 NIC Remote Copper Link is {}"),
    ("eth0", "kernel: e1000: eth0: e1000_watchdog_task: NIC Link is {}"),
    ("enp2s0", "kernel: [ 5.1] atl1c 0000:02:00.0: atl1c: enp2s0 NIC Link is {}<100 Mbps>"),
    ("ens1f0np0", "kernel: mlx5_core 0000:3b:00.0 ens1f0np0: Link {}"),
    ("eth0", "kernel: virtio-pci 0000:00:03.0 eth0: link {}"),
    ("uplink", "kernel: igb 0000:04:00.0 uplink: igb: uplink NIC Link is {}"),
    ("wan", "kernel: mt7530 mdio-bus:1f wan: Link is {} - 1Gbps/Full"),
]


def said(wording, down="down", up="up"):
    return wording.format(down), wording.format(up)


@pytest.mark.parametrize("case", WORDINGS, ids=lambda case: case[1][:30])
def test_each_wording_gives_its_outage(read, caplog, case):
    down, up = said(*case[1:])
    found = read(f"Jun  9 10:00:00 oak {down}", f"Jun  9 10:01:00 oak {up}")
    assert found == {f"oak:{case[0]}": [(at(2026, 6, 9, 10), at(2026, 6, 9, 10, 1))]}
    assert not caplog.messages


@pytest.mark.parametrize("row", [*messages.MESSAGES, *messages.PLAIN_MESSAGES], ids=lambda r: r[0])
def test_each_row_of_the_table_has_an_example(row):
    assert any(messages._first_fitting((row,), said(*case[1:])[0]) for case in WORDINGS)


@pytest.mark.parametrize(
    ("message", "doubtful"),
    [
        ("kernel: ata3.00: SATA link down (SStatus 0)", False),
        ("kernel: pcieport 0000:00:1c.0: pciehp: Slot(5): Link Down", False),
        ("kernel: brcm-pcie fd500000.pcie: link down", False),
        ("kernel: lpfc 0000:05:00.0: 0:1305 Link Down Event x2 received", False),
        ("kernel: scsi host7: phy2: link down", False),
        ("kernel: IPv6: ADDRCONF(NETDEV_UP): eth0: link is not ready", False),
        ("%OSPF-5-ADJCHG: Nbr 192.0.2.4 on Gi0/3 from FULL to DOWN, Interface down", False),
        ("%LINEPROTO-5-UPDOWN: Line protocol on Interface Vlan10, changed state to down", False),
        ("%LINK-3-UPDOWN: Interface Gi0/1.20, changed state to down", False),
        ("systemd-networkd[2]: veth12ab: Lost carrier", False),
        ("acme: port 7 went down", True),
        ("acme: alarm cleared for eth3 link down", False),
        ("acme: cleared: eth3 link down", True),
        ("kernel: atlantic: link change old 1000 new 0", True),
        ("%LINK-5-CHANGED: Interface Gi0/2, changed state to reset", True),
    ],
)
def test_what_is_no_outage_is_counted_and_warned_of_if_it_may_be_one(read, message, doubtful):
    with notes.accounting("") as account:
        lines = (f"Jun  9 10:00:00 oak {text}" for text in (message, UPDOWN.format("down")))
        assert [*read(*lines)] == ["oak:Gi0/1"]
    assert account.used + sum(each.count for each in account.ignored.values()) == 2
    assert any(each.doubtful for each in account.ignored.values()) == doubtful


def test_a_unit_is_a_link_where_the_topology_says_so(read):
    net = Topology.of([Link("leased", ("oak", "ash"), interfaces=("Gi0/1.20", "Gi0/1.20"))])
    line = "Jun  9 10:00:00 oak " + UPDOWN.format("down").replace("0/1", "0/1.20")
    assert [*read(line, topology=net)] == ["leased"]


def test_a_late_alarm_does_not_repeat_a_short_outage(read):
    trap, alarm = "SNMP_TRAP_LINK_{}: ifName xe-0/0/1", "craftd: alarm {}, xe-0/0/1: Link down"
    texts = trap.format("DOWN"), trap.format("UP"), alarm.format("set"), alarm.format("cleared")
    found = read(*(f"Jun  9 10:00:0{n} oak {text}" for n, text in enumerate(texts)))
    assert found == {"oak:xe-0/0/1": [(at(2026, 6, 9, 10), at(2026, 6, 9, 10, 0, 1))]}


def test_an_alarm_ends_an_outage_whose_return_is_not_logged(read, caplog):
    down = "Jun  9 10:00:00 oak mib2d[1]: SNMP_TRAP_LINK_DOWN: ifName xe-0/0/1"
    found = read(down, "Jun  9 10:01:00 oak craftd: Major alarm cleared, xe-0/0/1: Link down")
    assert found == {"oak:xe-0/0/1": [(at(2026, 6, 9, 10), at(2026, 6, 9, 10, 1))]}
    assert not caplog.messages
    read(down)
    assert "no line says that a link came up" in caplog.text


def test_a_prompt_names_the_device_whose_log_follows(read, caplog):
    line = "Jun  9 10:00:00.000: " + UPDOWN.format("down")
    lines = "oak#sh logg", "  link up),", line, "admin@ash> show log messages", line
    lines += (line.replace("down", "up"),)
    assert [*read(*lines)] == ["oak:Gi0/1", "ash:Gi0/1"]
    assert not caplog.messages


def dated(*days):
    states = ["down", "up"] * len(days)
    return [f"{day}: {UPDOWN.format(state)}" for day, state in zip(days, states, strict=False)]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("days", "first"),
    [
        (["Feb 1", "Feb 2", "Nov 1", "Nov 2"], (2026, 2, 1)),
        (["Nov 1", "Nov 2", "Feb 1", "Feb 2"], (2025, 11, 1)),
        (["Dec 30", "2024 Dec 31", "Jan 2", "Jan 3"], (2024, 12, 30)),
    ],
)
def test_years_follow_the_order_of_the_lines(read, days, first, order):
    lines = dated(*(f"{day} 10:00:00" for day in days))[::order]
    (spans,) = read(*lines, year=None if first[0] == 2024 else 2026).values()
    assert spans[0][0] == at(*first, 10) and [up - down for down, up in spans] == [86400] * 2


@pytest.mark.parametrize(
    ("times", "outages"),
    [
        (["*Mar  1 00:00:40", "*Mar  1 00:00:50", "Jun  9 10:00:00", "Jun  9 10:01:00"], 1),
        (["Jun  9 10:00:00", "Jun  9 10:01:00", "*Apr 20 07:00:00", "*Apr 20 07:01:00"], 1),
        (["Jun  9 10:00:00", "Jun  9 10:01:00", "Jan  1 00:00:12", "Jan  1 00:00:15"], 1),
        (["*Jun  9 10:00:00", "*Jun  9 10:01:00", "*Mar  1 00:00:40", "*Mar  1 00:00:50"], 1),
        (["Jun  9 10:00:00", "Jun  9 10:01:00", "*Jun  9 11:00:00", "*Jun  9 11:01:00"], 2),
        (["*Mar  1 00:00:40", "*Mar  1 00:00:50"], 1),
    ],
)
def test_an_unset_clock_s_lines_are_left_out_beside_those_of_a_set_one(
    read, caplog, times, outages
):
    assert len(read(*dated(*times))["file:Gi0/1"]) == outages
    assert ("been set" in caplog.text or "was not set" in caplog.text) == (outages == 1)


def test_events_with_no_date_are_warned_of_or_refused(read, caplog):
    undated = "00:00:46: " + UPDOWN.format("down")
    assert read(undated, *dated("Jun  9 10:00:00"))
    assert "1 line: a link's event with no date" in caplog.text
    with pytest.raises(InputError, match=r"no date that can be read\. Such as line 1: 00:00:46"):
        read(undated)


def test_a_table_that_quotes_syslog_is_a_table(read):
    row = "2026-06-09 10:00:00\t2026-06-09 10:01:00\ta-b\t" + UPDOWN.format("down")
    assert [*read("start\tend\tlink\tnote", row, row)] == ["a-b"]


def test_a_log_is_read_past_the_zeros_that_a_crash_leaves(read, caplog):
    down, up = dated("Jun  9 10:00:00", "Jun  9 10:01:00")
    found = read(down, "\0" * 512 + up.replace(" ", "\xa0"))
    assert found == {"file:Gi0/1": [(at(2026, 6, 9, 10), at(2026, 6, 9, 10, 1))]}
    assert "zero bytes" in caplog.text
