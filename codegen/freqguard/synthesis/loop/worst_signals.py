"""The signals that attain the program's bound on a first call of support, for a simulation."""

import numpy as np

from freqguard.proof.certificate import Multipliers
from freqguard.proof.loop.theorem import Argument, Pass, dense
from freqguard.synthesis.loop.program import Histories, Program


def worst_inputs(argument: Argument, way: Pass, knots: tuple[int, ...]) -> np.ndarray:
    """[sample, input]: from long before the last pass until the frequency is at its worst."""
    loop, histories, inputs = argument.loop, Histories(argument.history), argument.history.inputs
    (_, future, _), *_ = argument.limits(knots, [way])[way.mode]
    program = Program(argument, histories, way)
    chosen = [program.solve(row, Multipliers(())) for row in future.controls]
    bounds = future.most(argument.most(future.controls, way, dense(chosen, argument.width(way))))
    # The loss can always come long after support, at no cost to the monitor: that is no test.
    worst = int(bounds[: knots[-1] // 8].argmax())
    program.solve(future.weights[worst] @ future.controls, Multipliers(()))
    lengths = [block.length for block in argument.history.blocks]
    past = np.repeat(histories.inputs(program.variables), lengths, axis=0)[::-1]

    (a, b), loss = (ball.mid for ball in loop.matrices), loop.sources
    closed = a + b[:, :loss] @ loop.law(loop.supervisor.support).mid
    row, effects = -argument.frequency, []
    for _ in range(worst + 1):
        effects.append(row @ b)
        row = row @ closed
    later = np.where(np.array(effects) > 0, inputs.high, inputs.low)
    comes = np.cumsum(np.array(effects)[:, loss]).argmax()
    later[:, loss] = np.where(np.arange(worst + 1) <= comes, loop.plant.loss, past[-1, loss])
    return np.vstack([past, later[::-1]])
