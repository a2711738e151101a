"""One network's weights with the state of its optimiser, for stages that train several."""

from typing import Any, NamedTuple

import optax

from emgjax.nn.network import Weights


class Learner(NamedTuple):
    weights: Weights
    optimizer: Any

    @classmethod
    def of(cls, weights: Weights, rule: optax.GradientTransformation) -> "Learner":
        return cls(weights, rule.init(weights["params"]))

    def having(self, params: Any) -> Weights:
        return {**self.weights, "params": params}

    def updated(self, rule: optax.GradientTransformation, grads: Any, stats: Any) -> "Learner":
        updates, optimizer = rule.update(grads, self.optimizer, self.weights["params"])
        params: Any = optax.apply_updates(self.weights["params"], updates)
        return Learner({"params": params, "stats": stats}, optimizer)
