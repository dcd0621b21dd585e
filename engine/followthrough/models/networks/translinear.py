"""TransLinear (HumanMAC, appendix A): transformer blocks with FiLM and long skip connections."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from .. import fan, schedule
from ..inputs import gaps, proposals
from ..inputs.optional import GOAL_SIZE
from ..settings import Diffusion, Spec
from ..transform import Transform
from .branches import Memory, Text, mlp_weights, zero_linear

_FREQUENCIES = 8
_GATE_SCALE = 0.25
# The size of the blocks' output in a model of noise. The DCT gathers a motion in a few large coefficients.
_WAVELET_SCALE, _DCT_SCALE = 0.25, 1.0


class Block(nn.Module):
    def __init__(self, architecture: Diffusion) -> None:
        super().__init__()
        width, self.heads = architecture.width, architecture.heads
        self.dropout = nn.Dropout(architecture.dropout) if architecture.dropout else nn.Identity()
        self.film = nn.Linear(width, 4 * width)
        self.query_key_value = nn.Linear(width, 3 * width)
        self.merge = nn.Linear(width, width)
        self.expand = nn.Linear(width, architecture.feed_forward)
        self.contract = nn.Linear(architecture.feed_forward, width)
        nn.init.zeros_(self.film.weight)
        nn.init.zeros_(self.film.bias)

    def forward(self, tokens: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        _, count, width = tokens.shape
        scale, shift, second_scale, second_shift = self.film(context)[:, None].split(width, dim=-1)
        mixed = torch.addcmul(shift, functional.layer_norm(tokens, (width,)), 1 + scale)
        heads = self.query_key_value(mixed).reshape(-1, count, 3, self.heads, width // self.heads)
        query, key, value = heads.permute(2, 0, 3, 1, 4).unbind(0)
        attention = (query @ key.transpose(-1, -2) / math.sqrt(width // self.heads)).softmax(-1)
        tokens = tokens + self.dropout(self.merge((attention @ value).transpose(1, 2).reshape(-1, count, width)))
        mixed = torch.addcmul(second_shift, functional.layer_norm(tokens, (width,)), 1 + second_scale)
        return tokens + self.dropout(self.contract(functional.silu(self.expand(mixed)))), attention


class TransLinear(nn.Module):
    """One or more rows of coefficients make a token. A condition of zeros is no condition."""

    shares: Tensor

    def __init__(self, architecture: Diffusion, spec: Spec, transform: Transform) -> None:
        super().__init__()
        self.architecture, self.spec, self.bands = architecture, spec, transform.bands
        self.matrix_names = list(transform.matrices)
        for name, matrix in transform.matrices.items():
            self.register_buffer(name, torch.tensor(matrix), persistent=False)
        self.rows, self.columns = transform.shape
        self.group = architecture.rows_per_token
        self.count = math.ceil(self.rows / self.group)
        width, token_size = architecture.width, self.group * self.columns
        self.embed_noisy = nn.Linear(token_size, width, bias=False)
        if architecture.predicts == "difference":
            self.embed_fill = nn.Linear(token_size // self.bands + self.group * spec.mask_size, width, bias=False)
            self.embed_state = nn.Linear(spec.state_size + fan.SIZE * architecture.fan, width)
        else:
            self.embed_state = nn.Linear(self.rows * self.columns, width)
        if architecture.noise_skip:
            shares = np.stack(schedule.shares(architecture.schedule, np.linspace(0, 1, schedule.STEPS + 1)), 1)
            self.register_buffer("shares", torch.tensor(shares, dtype=torch.float32), persistent=False)
        self.embed_time = nn.Linear(2 * _FREQUENCIES, width)
        self.mix_context = nn.Linear(width, width)
        self.position = nn.Parameter(0.3 * torch.randn(self.count, width))
        self.blocks = nn.ModuleList(Block(architecture) for _ in range(architecture.layers))
        self.skips = nn.Parameter(torch.zeros(architecture.layers // 2, width))
        self.output = nn.Linear(width, token_size)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)
        joints = spec.channels // 3
        if "guide" in spec.inputs:
            self.embed_guide = zero_linear(self.group * (spec.channels + joints), width)
            self.guide_gate = zero_linear(width, self.group * joints, bias=True)
        if "memory" in spec.inputs:
            self.memory = Memory(width)
        if "text" in spec.inputs:
            self.text = Text(width)
        if "goals" in spec.inputs:
            self.embed_goals = zero_linear(self.group * GOAL_SIZE, width)
        if spec.contacts:
            self.contacts = zero_linear(width, self.group * 2, bias=True)
        # The two MLPs run before this network does. Their weights are kept here, to be saved with it.
        self.gaps = mlp_weights(gaps.shapes(architecture.gap_width))
        self.proposals = mlp_weights(proposals.shapes(architecture.proposal_width))

    @property
    def transform(self) -> Transform:
        return Transform(**{name: getattr(self, name) for name in self.matrix_names}, bands=self.bands)

    def forward(self, noisy: Tensor, time: Tensor, state: Tensor, **others: Tensor) -> tuple[Tensor, ...]:
        """The clean coefficients or the noise, the attention that each row gets in the middle two blocks, and contacts.

        For a model of noise, `state` is the observed past, `[batch, frame, channel]`.
        """
        if others:
            difference, *rest = self.difference(noisy, time, state, **others)
            return self.transform.encode(difference), *rest
        padding = state[:, -1:].expand(-1, self.spec.future, -1)
        observed = self.transform.encode(torch.cat([state, padding], dim=1))
        context = self._context(time, observed.flatten(1))
        tokens, attention = self._through_blocks(self.embed_noisy(self._tokens(noisy)) + self.position, context)
        rows = self._rows(self.output, tokens)
        if not self.architecture.noise_skip:
            return rows, attention
        signal, spread = self._shares_at(time)
        scale = _DCT_SCALE if self.architecture.transform == "dct" else _WAVELET_SCALE
        return (noisy - signal * (observed + scale * rows.float())) / spread, attention

    def difference(
        self, noisy: Tensor, time: Tensor, state: Tensor, fill: Tensor, mask: Tensor, **optional: Tensor
    ) -> tuple[Tensor, ...]:
        """As `forward`, with the clean difference as motion. Contacts are logits, `[batch, frame, foot]`."""
        transform = self.transform
        # The fill is smooth, so its low band over time says all of it at half the cost.
        low_pass, to_frames = transform.time[:: self.bands], transform.time_inverse[:, :: self.bands]
        known = torch.cat([low_pass @ fill @ transform.space, low_pass @ mask], dim=-1)
        context = self._context(time, state)
        if "text" in optional:
            context = context + self.text(optional["text"])
        tokens = self.embed_fill(self._tokens(known)) + self.position + context[:, None]
        if "guide" in optional:
            guide = torch.cat([2 * optional["guide"].clamp(-2, 2), optional["trust"]], dim=-1)
            tokens = tokens + self.embed_guide(self._tokens(low_pass @ guide))
        if "goals" in optional:
            tokens = tokens + self.embed_goals(self._tokens(low_pass @ optional["goals"]))
        if "memory" in optional:
            summary, recalled = self.memory(optional["memory"], tokens)
            context, tokens = context + summary, tokens + recalled
        # Pure noise says nothing: fading it out there spares the network learning to ignore it.
        tokens = tokens + self.embed_noisy(self._tokens(noisy)) * (4 * (1 - time)).clamp(max=1)[:, None, None]
        tokens, attention = self._through_blocks(tokens, context)
        rows = self._rows(self.output, tokens)
        # bfloat16 is too coarse for velocities.
        with torch.autocast("cuda" if rows.is_cuda else "cpu", enabled=False):
            difference, tokens = transform.decode(0.1 * rows.float()), tokens.float()
            if "guide" in optional:
                # The network says how much of the guide to keep, so detail that it could not make itself comes through.
                gate = to_frames @ self._rows(self.guide_gate, tokens) * optional["trust"] * _GATE_SCALE
                gate = gate.clamp(max=1)[..., None].expand(-1, -1, -1, 3).flatten(2)
                difference = difference + gate * (optional["guide"] - difference)
            contacts = [to_frames @ self._rows(self.contacts, tokens)] if self.spec.contacts else []
        return difference, attention, *contacts

    def _shares_at(self, time: Tensor) -> tuple[Tensor, ...]:
        """`schedule.shares`, from a table, so that it is part of the exported graph."""
        steps = time * schedule.STEPS
        before = steps.floor().clamp(max=schedule.STEPS - 1)
        low, high = self.shares[torch.stack([before, before + 1]).long()].unbind(0)
        return (low + (high - low) * (steps - before)[:, None])[:, None].split(1, dim=-1)

    def _context(self, time: Tensor, state: Tensor) -> Tensor:
        angles = time[:, None] * torch.arange(1, _FREQUENCIES + 1, device=time.device) * (math.pi / 2)
        return self.embed_state(state) + self.embed_time(torch.cat([angles.sin(), angles.cos()], dim=-1))

    def _through_blocks(self, tokens: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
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
        return functional.layer_norm(tokens, (self.position.shape[1],)), row_attention

    def _rows(self, head: nn.Linear, tokens: Tensor) -> Tensor:
        return head(tokens).reshape(-1, self.count * self.group, head.out_features // self.group)[:, : self.rows]

    def _tokens(self, rows: Tensor) -> Tensor:
        padded = functional.pad(rows, (0, 0, 0, self.count * self.group - self.rows))
        return padded.reshape(-1, self.count, self.group * int(rows.shape[2]))
