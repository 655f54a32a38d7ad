from .fit import calibrate as calibrate
from .model_file import load_model as load_model
from .model_file import save_model as save_model
from .result import Calibration as Calibration
