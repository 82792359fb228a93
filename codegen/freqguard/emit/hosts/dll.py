"""The supervisor as an IEEE/CIGRE DLL (CIGRE Technical Brochure 958)."""

from freqguard.emit.hosts.block import Block


def dll_sources(block: Block) -> dict[str, str]:
    return block.sources() | {file: block.render(file) for file in ("cigre.h", "dll.c")}
