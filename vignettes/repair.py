"""From "misspecified" to a conclusion: US data before 1979, the equation at fault, and a repair."""

from __future__ import annotations

from common import options, say, show

import nkdet

SAMPLE = ("1954Q3", "1979Q2")


def main() -> None:
    chosen = options(__doc__)
    test = nkdet.models.castelnuovo_fanelli(sample=SAMPLE).determinacy_test()
    say(f"Castelnuovo and Fanelli's model, {'-'.join(SAMPLE)}. Conclusion: {test.conclusion}. {test.reason}")
    show(
        "Each equation by its own moments",
        test.by_equation,
        note="""A fault in one equation does not touch the test of another. Read pvalue_holm, which allows for there
        being three.""",
    )
    show(
        "Single repairs of the equation at fault",
        test.repairs(),
        note="""The p-value is that of the whole model after the change. Those tested with older instruments pass
        easily, and so say little. The model calibrates the Phillips curve's slope kappa, and a slope is the least
        certain thing in it, so that is the repair we make. We choose it before seeing any region, and try no other.""",
    )

    repaired = nkdet.models.castelnuovo_fanelli(sample=SAMPLE, params={"kappa": 0.05}).determinacy_test()
    print(f"\n{repaired.summary()}")
    say(f"""With the slope free the equations pass, and the conclusion is "{repaired.conclusion}". The slope comes out
        at {repaired.regions.params.loc["kappa"].min():.3f} to {repaired.regions.params.loc["kappa"].max():.3f}, where
        the theory needs it positive: inflation and the gap moved apart in the 1970s. A repair can pass the test and
        still be no model to believe.""")
    if not chosen.quick:
        table = repaired.sensitivity(fixed={"delta": [0.05, 0.25], "alpha": [0.25, 0.5]})
        show("The repaired model at other calibrations", table[["conclusion", "specification_pvalue", "stat"]])
    say("""Differences. Castelnuovo and Fanelli conclude for indeterminacy in this sample, as Fanelli's J-LM test does
        here. The repair was chosen on these same data, so later tests have no known size: report both models.""")


if __name__ == "__main__":
    main()
