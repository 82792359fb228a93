"""The supervisor packaged for simulators: an FMU and an IEEE/CIGRE DLL."""
