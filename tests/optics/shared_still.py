"""Several phaseless methods on one stack. The still, which takes longest and is the same for all, is fitted once."""

from recon.optics.exposures import prepare, screen
from recon.optics.methods import solve
from recon.optics.model import silent
from recon.options.phaseless import PhaselessOptions
from recon.pipelines.phaseless.run import build_model


def by_methods(stack, methods, **options):
    model = build_model(stack, prepare(screen(stack)), PhaselessOptions(**options))
    still = model.fit_still(silent)
    outcomes = (solve(model, still, PhaselessOptions(method=name, **options), silent) for name in methods)
    return [outcome.images[:, *model.field_of_view] for outcome in outcomes]
