"""Version 0.1.0's generator, frozen: its folders hold no hashes, so only this can check them.

Nothing here may change what it renders, and nothing but `verification.code` imports it.
"""
