from controller_app.studies import widest


def test_more_paths_block_less_and_none_beats_the_optimum_by_more_than_chance():
    rows = widest.run(quick=True, seed=1, progress=int).data.rows
    (_, one, _, shortest, optimum), (_, four, *_) = ([*map(float, row)] for row in rows[::3])
    assert optimum - 0.02 < four < min(one, shortest)
