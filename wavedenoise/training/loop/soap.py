"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each matrix's gradient covariance.

A cascade's inputs are strongly correlated and its matrices small, so this converges in far fewer steps than
Adam at little cost a step. PyTorch does not ship it.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_VARIANCE_DECAY = 0.99
_REFRESH_STEPS = 20


class Soap(torch.optim.Optimizer):
    """The SOAP optimiser. Parameters that are not matrices get plain Adam."""

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        super().__init__(parameters, {})

    @torch.no_grad()
    def advance(self, rate: float, weight_decay: float) -> None:
        for parameter in self.param_groups[0]["params"]:
            gradient, state = parameter.grad, self.state[parameter]
            if gradient is None:
                continue
            if not state:
                state.update(step=0, mean=torch.zeros_like(gradient), variance=torch.zeros_like(gradient))
            state["step"] += 1
            state["mean"].lerp_(gradient, 1 - _MOMENTUM)
            if gradient.ndim == 2:
                _track_basis(state, gradient)
                left, right = state["left"], state["right"]
                update = (
                    left @ _adam(state, left.T @ gradient @ right, left.T @ state["mean"] @ right) @ right.T
                )
                parameter.mul_(1 - rate * weight_decay)
            else:
                update = _adam(state, gradient, state["mean"])
            correction = (1 - _VARIANCE_DECAY ** state["step"]) ** 0.5 / (1 - _MOMENTUM ** state["step"])
            parameter.sub_(update, alpha=rate * correction)


def _adam(state: dict[str, Any], gradient: Tensor, mean: Tensor) -> Tensor:
    variance: Tensor = state["variance"].lerp_(gradient.square(), 1 - _VARIANCE_DECAY)
    return mean / variance.sqrt().add_(1e-10)


def _track_basis(state: dict[str, Any], gradient: Tensor) -> None:
    for axis, (side, matrix) in enumerate((("left", gradient), ("right", gradient.T))):
        if side not in state:
            state[f"{side}_covariance"] = matrix @ matrix.T
            state[side] = torch.linalg.eigh(state[f"{side}_covariance"].double())[1].flip(1).float()
        covariance = state[f"{side}_covariance"].addmm_(matrix, matrix.T, beta=0.98, alpha=0.02)
        if state["step"] % _REFRESH_STEPS == 0:
            # This is one power iteration. The variances follow their eigenvectors into the new order.
            turned = covariance @ state[side]
            order = (state[side] * turned).sum(0).argsort(descending=True)
            state["variance"] = state["variance"].index_select(axis, order)
            state[side] = torch.linalg.qr(turned[:, order])[0]
