"""The checker for a sampled closed loop under a safety monitor.

Read `theorem` first. `history` bounds what the past can have left, `future` what may follow,
and `sampling` joins plant and supervisor. All of them compute with the matrices of `balls`.
"""
