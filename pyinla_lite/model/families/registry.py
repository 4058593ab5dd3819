"""The families by the names that `family=` and the command line take."""

from pyinla_lite.model.exports import exported_from, snake_case
from pyinla_lite.model.families.base import Family

FAMILIES: dict[str, type[Family]] = {
    snake_case(name): family for name, family in exported_from("model.families.named").items()
}
