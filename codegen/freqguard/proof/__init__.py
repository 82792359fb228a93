"""The certificate format and its exact checker. Knows nothing of solvers or power systems.

To trust a guard, read `conditions` (what must hold, and why that suffices), `checker` (how a
witness shows it) and `semidefinite`; for a polytope, `polytope` and `enclosure`.
To trust the supervisor around them, read `loop`.
"""
