from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.tags import TAGS_PER_LINK, Tags

AB, BC = Hop(Port(1, 1), Port(2, 1)), Hop(Port(2, 2), Port(3, 1))


def test_tags_differ_only_where_paths_share_a_link():
    tags = Tags([])
    first, elsewhere, both = (tags.assign(hops).tag for hops in [(AB,), (BC,), (AB, BC)])
    assert first == elsewhere != both
    assert tags.assign((Hop(AB.enters, AB.leaves),)).tag not in (first, both)


def test_a_full_link_refuses_more_paths():
    tags = Tags([])
    given_out = {tags.assign((AB,)).tag for _ in range(TAGS_PER_LINK)}
    assert given_out == set(range(2, 4095))
    assert tags.assign((AB, BC)) is None
    assert tags.assign((BC,))
