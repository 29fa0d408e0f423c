"""A rolling horizon: many overlapping windows, each of which starts where the one before it ended.

`run` is the public function and its loop. `window` solves one window and holds its results, `checkpoint`
keeps those on disk, `stretches` and `seams` spread them over an executor, and `record` sums the run up.
`whole_horizon` names what windows cannot keep.
"""
