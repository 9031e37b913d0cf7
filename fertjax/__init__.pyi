from .apc.api import fit_apc as fit_apc
from .apc.api import select_apc as select_apc
from .apc.result import ApcFit as ApcFit
from .apc.simulation import simulate_apc as simulate_apc
from .engine.kernels.independence import IndependenceMetropolis as IndependenceMetropolis
from .engine.kernels.metropolis import RandomWalkMetropolis as RandomWalkMetropolis
from .errors import InputError as InputError
from .forecast.api import forecast_tfr as forecast_tfr
from .forecast.backtest_api import Backtest as Backtest
from .forecast.backtest_api import backtest_tfr as backtest_tfr
from .forecast.orders_api import compare_arima as compare_arima
from .forecast.orders_api import identify_arima as identify_arima
from .forecast.result import Forecast as Forecast
from .inputs.api import read_schedules as read_schedules
from .inputs.api import read_series as read_series
from .loading import load as load
from .rates.api import estimate_rates as estimate_rates
from .rates.result import RateEstimate as RateEstimate
from .schedules.api import fit_schedules as fit_schedules
from .schedules.comparison_api import Comparison as Comparison
from .schedules.comparison_api import compare_curves as compare_curves
from .schedules.comparison_api import compare_priors as compare_priors
from .schedules.curves.custom import Curve as Curve
from .schedules.result import ScheduleFit as ScheduleFit
from .surveys.tabulation import Tabulation as Tabulation
from .surveys.tabulation import tabulate_births as tabulate_births

__version__: str
