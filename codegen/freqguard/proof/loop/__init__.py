"""The certificate of a sampled closed loop under a safety monitor, and its checker.

Read `theorem` first. `history` bounds what the past can have left, `future` what may follow,
and `sampling` joins plant and supervisor. All of them compute with the matrices of `balls`.
"""
