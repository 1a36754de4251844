"""One module for each producer: where its files are, its header keywords, its conventions and its PSF."""

from rexpaco.instruments.charis import Charis
from rexpaco.instruments.gpi import Gpi
from rexpaco.instruments.instrument import Instrument, SingleFrames
from rexpaco.instruments.jwst import Jwst
from rexpaco.instruments.pynpoint import PynPoint
from rexpaco.instruments.sphere import SphereDataCentre, VltSphere
from rexpaco.instruments.vip import LegacyVip, Vip
from rexpaco.settings import DataSettings, Preset

PRESETS: dict[Preset, Instrument] = {
    "sphere-dc": SphereDataCentre(),
    "vlt-sphere": VltSphere(),
    "vip": Vip(),
    "vip-legacy": LegacyVip(),
    "pynpoint": PynPoint(),
    "frames": SingleFrames(),
    "gpi": Gpi(),
    "charis": Charis(),
    "jwst": Jwst(),
}
_PLAIN_FILES = Instrument()


def instrument_of(data: DataSettings) -> Instrument:
    return _PLAIN_FILES if data.preset is None else PRESETS[data.preset]
