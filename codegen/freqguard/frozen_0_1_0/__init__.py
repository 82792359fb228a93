"""Version 0.1.0's generator, frozen: its folders hold no hashes, so only this can check them.

Nothing here may change what it renders, and nothing but `verification.first_release` imports it.
tests/released/test_first_release.py lists all that it takes from live code. Later versions write
hashes, so they need no such copy.
"""
