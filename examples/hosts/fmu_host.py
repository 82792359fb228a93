"""The FMU in FMPy, in closed loop. Needs `pip install fmpy`.

freqguard export generated/four_bus -o four_bus.fmu
python examples/hosts/fmu_host.py generated/four_bus four_bus.fmu --step 0.004
"""

import argparse
import tempfile

import fmpy
from grid import Grid, case_of


def simulate(unit, description, grid, step_s, duration_s):
    reference = {variable.name: variable.valueReference for variable in description.modelVariables}
    unit.setupExperiment(startTime=0.0)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    while grid.time_s < duration_s:
        # As in most hosts, both sides exchange their values, and then both step.
        (mode,) = unit.getInteger([reference["mode"]])
        unit.setReal([reference["frequency_hz"], reference["rotor_speed_hz"]], grid.measure())
        unit.doStep(grid.time_s, step_s)
        grid.advance(step_s, mode)
    unit.terminate()


def main(argv=None):
    parser = argparse.ArgumentParser(description="Run an exported FMU through the design loss.")
    parser.add_argument("folder", help="written by generate; its case gives the grid")
    parser.add_argument("fmu", help="exported from that folder")
    parser.add_argument("--step", type=float, help="the host's step in seconds")
    parser.add_argument("--duration", type=float, default=10.0, help="in seconds")
    arguments = parser.parse_args(argv)

    grid, description = Grid(case_of(arguments.folder)), fmpy.read_model_description(arguments.fmu)
    step_s = arguments.step or float(description.defaultExperiment.stepSize)
    with tempfile.TemporaryDirectory() as scratch:
        unit = fmpy.instantiate_fmu(fmpy.extract(arguments.fmu, scratch), description)
        simulate(unit, description, grid, step_s, arguments.duration)
        unit.freeInstance()
    print(grid.summary())


if __name__ == "__main__":
    main()
