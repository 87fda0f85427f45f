"""Array types that can be written to a checkpoint and read back exactly."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

_AS_LIST = PlainSerializer(lambda array: array.tolist())

Floats = Annotated[NDArray[np.float64], PlainValidator(lambda items: np.array(items, np.float64)), _AS_LIST]
Ints = Annotated[NDArray[np.int64], PlainValidator(lambda items: np.array(items, np.int64)), _AS_LIST]
