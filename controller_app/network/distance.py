"""Latency from geography."""

from math import asin, cos, radians, sin, sqrt

from controller_app.network.topology import Switch

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0
SAME_SITE_MS = 0.01


def fibre_latency_ms(length_km: float) -> float:
    return max(length_km / FIBRE_KM_PER_MS, SAME_SITE_MS)


def latency_between_ms(one: Switch, other: Switch) -> float | None:
    """The latency of a fibre along the great circle, or None without two positions."""
    if not (on_earth(one.position) and on_earth(other.position)):
        return None
    assert one.position and other.position
    lon1, lat1, lon2, lat2 = map(radians, (*one.position, *other.position))
    haversine = sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin((lon2 - lon1) / 2) ** 2
    return fibre_latency_ms(2 * EARTH_RADIUS_KM * asin(min(1.0, sqrt(haversine))))


def on_earth(position: tuple[float, float] | None) -> bool:
    return position is not None and abs(position[0]) <= 180 and abs(position[1]) <= 90
