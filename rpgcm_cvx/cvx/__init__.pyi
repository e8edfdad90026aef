from .expressions import efficiency as efficiency
from .expressions import information as information
from .expressions import log_efficiency as log_efficiency
from .expressions import u as u
