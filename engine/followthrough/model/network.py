"""TransLinear (HumanMAC, appendix A): transformer blocks with FiLM and long skip connections."""

import math
from dataclasses import astuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from .settings import Architecture
from .wavelet import Transform
from .window import CHANNELS, FRAMES, MASK_SIZE, STATE_SIZE

_MATRICES = ("over_time", "over_time_inverse", "over_space", "over_space_inverse")
_FREQUENCIES = 8


class Block(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.film = nn.Linear(width, 4 * width)
        self.query_key_value = nn.Linear(width, 3 * width)
        self.merge = nn.Linear(width, width)
        self.expand = nn.Linear(width, 2 * width)
        self.contract = nn.Linear(2 * width, width)
        nn.init.zeros_(self.film.weight)
        nn.init.zeros_(self.film.bias)

    def forward(self, tokens: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        _, count, width = map(int, tokens.shape)
        scale, shift, second_scale, second_shift = self.film(context)[:, None].split(width, dim=-1)
        mixed = torch.addcmul(shift, functional.layer_norm(tokens, (width,)), 1 + scale)
        heads = self.query_key_value(mixed).reshape(-1, count, 3, self.heads, width // self.heads)
        query, key, value = heads.permute(2, 0, 3, 1, 4).unbind(0)
        attention = (query @ key.transpose(-1, -2) / math.sqrt(width // self.heads)).softmax(-1)
        tokens = tokens + self.merge((attention @ value).transpose(1, 2).reshape(-1, count, width))
        mixed = torch.addcmul(second_shift, functional.layer_norm(tokens, (width,)), 1 + second_scale)
        return tokens + self.contract(functional.silu(self.expand(mixed))), attention


class TransLinear(nn.Module):
    """Predicts the clean difference from a window's fill. Several wavelet rows make one token."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        transform = Transform.wavelet(architecture.wavelet, FRAMES, CHANNELS)
        for name, matrix in zip(_MATRICES, astuple(transform), strict=True):
            self.register_buffer(name, torch.from_numpy(matrix), persistent=False)
        self.rows, self.columns = transform.shape
        self.group = architecture.rows_per_token
        self.count = math.ceil(self.rows / self.group)
        width, token_size = architecture.width, self.group * self.columns
        self.embed_noisy = nn.Linear(token_size, width, bias=False)
        self.embed_fill = nn.Linear(token_size // 2 + self.group * MASK_SIZE, width, bias=False)
        self.embed_state = nn.Linear(STATE_SIZE, width)
        self.embed_time = nn.Linear(2 * _FREQUENCIES, width)
        self.mix_context = nn.Linear(width, width)
        self.position = nn.Parameter(0.3 * torch.randn(self.count, width))
        self.blocks = nn.ModuleList(Block(width, architecture.heads) for _ in range(architecture.layers))
        self.skips = nn.Parameter(torch.zeros(architecture.layers // 2, width))
        self.output = nn.Linear(width, token_size)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    @property
    def transform(self) -> Transform:
        return Transform(*(getattr(self, name) for name in _MATRICES))

    def forward(self, noisy: Tensor, time: Tensor, fill: Tensor, mask: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The clean coefficients, and the attention that each row gets in the middle two blocks."""
        difference, attention = self.denoise(noisy, time, fill, mask, state)
        return self.transform.encode(difference), attention

    def denoise(self, noisy: Tensor, time: Tensor, fill: Tensor, mask: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """As `forward`, with the result as motion. A condition of zeros is no condition."""
        transform = self.transform
        # The fill is smooth, so its low band over time says all of it at half the cost.
        low_pass = transform.time[::2]
        known = torch.cat([low_pass @ fill @ transform.space, low_pass @ mask], dim=-1)
        angles = time[:, None] * torch.arange(1, _FREQUENCIES + 1, device=time.device) * (math.pi / 2)
        context = self.embed_state(state) + self.embed_time(torch.cat([angles.sin(), angles.cos()], dim=-1))
        tokens = self.embed_fill(self._tokens(known)) + self.position + context[:, None]
        # Pure noise says nothing: fading it out there spares the network learning to ignore it.
        tokens = tokens + self.embed_noisy(self._tokens(noisy)) * (4 * (1 - time)).clamp(max=1)[:, None, None]
        context = functional.silu(self.mix_context(functional.silu(context)))

        stack, attentions = [], []
        layers = len(self.blocks)
        for index, block in enumerate(self.blocks):
            if index < layers // 2:
                stack.append(tokens)
            elif index >= layers - layers // 2:
                tokens = torch.addcmul(tokens, self.skips[layers - 1 - index], stack.pop())
            tokens, attention = block(tokens, context)
            attentions.append(attention)
        middle = (attentions[(layers - 1) // 2] + attentions[layers // 2]).mean(1).sum(1) / 2
        row_attention = middle[:, :, None].expand(-1, -1, self.group).flatten(1)[:, : self.rows]
        tokens = functional.layer_norm(tokens, (self.position.shape[1],))
        rows = 0.1 * self.output(tokens).reshape(-1, self.count * self.group, self.columns)[:, : self.rows]
        with torch.autocast(rows.device.type, enabled=False):  # bfloat16 is too coarse for velocities.
            return transform.decode(rows.float()), row_attention

    def _tokens(self, rows: Tensor) -> Tensor:
        padded = functional.pad(rows, (0, 0, 0, self.count * self.group - self.rows))
        return padded.reshape(-1, self.count, self.group * int(rows.shape[2]))
