from . import spending as spending
from .endowment.constant_mix import ConstantMix as ConstantMix
