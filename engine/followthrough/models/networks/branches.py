"""The optional inputs of TransLinear. Each enters through weights that start at zero, for a warm start."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..inputs import mlp, optional, text

_MEMORY_WIDTH, TEXT_COMPONENTS = 96, 64


def zero_linear(inputs: int, outputs: int, bias: bool = False) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias=bias)
    for weight in layer.parameters():
        nn.init.zeros_(weight)
    return layer


def mlp_weights(shapes: mlp.Shapes) -> nn.ParameterDict:
    weights = nn.ParameterDict()
    for name, shape in shapes.items():
        size = 0 if name == "output" else 0.5 / math.sqrt(shape[1])
        weights[name] = nn.Parameter(size * torch.randn(shape))
    return weights


class Memory(nn.Module):
    """The remembered poses have no order. Their mean joins the context, and each token attends to them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(optional.MEMORY_SIZE, _MEMORY_WIDTH)
        self.query = nn.Linear(width, _MEMORY_WIDTH, bias=False)
        self.to_context, self.to_tokens = zero_linear(_MEMORY_WIDTH, width), zero_linear(_MEMORY_WIDTH, width)

    def forward(self, memory: Tensor, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """What it adds to the context and to the tokens."""
        items = functional.silu(self.embed(memory)) * memory[..., -2:-1]
        query = self.query(functional.layer_norm(tokens, (self.query.in_features,)))
        attention = (query @ items.transpose(1, 2) / math.sqrt(_MEMORY_WIDTH)).softmax(-1)
        return self.to_context(items.mean(1)), self.to_tokens(attention @ items)


class Text(nn.Module):
    """A sentence's principal components, which training sets from its captions, go through a small MLP."""

    mean: Tensor
    axes: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(text.SIZE))
        self.register_buffer("axes", torch.zeros(text.SIZE, TEXT_COMPONENTS))
        self.hidden, self.output = nn.Linear(TEXT_COMPONENTS, 2 * width), zero_linear(2 * width, width)

    def forward(self, vector: Tensor) -> Tensor:
        is_given = (vector * vector).sum(1, keepdim=True) > 0
        return self.output(functional.silu(self.hidden((vector - self.mean) @ self.axes))) * is_given
