"""The curves by name. A curve listed here works with every sampler, prior, plot and test."""

from fertjax.schedules.curves import classical, mixtures, pearson, skew_normal, standards
from fertjax.schedules.curves.cubic_spline import KNOTS, SMOOTHNESS, cubic_spline
from fertjax.schedules.curves.hadwiger import HADWIGER
from fertjax.schedules.curves.quadratic_spline import QUADRATIC_SPLINE

CURVES = {
    curve.name: curve
    for curve in (
        HADWIGER,
        skew_normal.SKEW_NORMAL,
        skew_normal.FLEXIBLE_SKEW_NORMAL,
        pearson.GAMMA,
        pearson.BETA,
        classical.GOMPERTZ,
        classical.BRASS,
        classical.POLYNOMIAL,
        classical.PERISTERA_KOSTAKI_1,
        mixtures.PERISTERA_KOSTAKI_2,
        mixtures.HADWIGER_MIXTURE,
        QUADRATIC_SPLINE,
        cubic_spline(KNOTS, SMOOTHNESS),
        standards.RELATIONAL_GOMPERTZ,
        standards.COALE_TRUSSELL,
    )
}
