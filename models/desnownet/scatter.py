"""What shape alone says of a scan's scattered points, before the CNN and whatever their intensity."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from .projection import ProjectedScan
from .sheets import SheetFinder


class Scatter(NamedTuple):
    """The table of `sheets`, and the `adrift` pixels, whose point is alone in open air: on no sheet, near no solid."""

    sheets: Tensor
    adrift: Tensor


class ScatterFinder(nn.Module):
    """Points count from `min_height` above the road."""

    headings: Tensor

    def __init__(self, columns: int, min_height: float) -> None:
        super().__init__()
        self.sheets, self.min_height = SheetFinder(), min_height
        self.reach = 25.0  # m
        self.cell = 0.25  # m, of the grid of solids.
        self.cells = 204
        # Support runs to 3. A whole row or column of neighbours gives 1.
        self.solid_support = 1.0
        self.scattered_support = 0.75
        self.lone_support = 0.05
        azimuths = (torch.arange(columns) + 0.5) * (2 * math.pi / columns) - math.pi
        self.register_buffer("headings", torch.stack([azimuths.cos(), azimuths.sin()]), persistent=False)

    def _cells_of(self, places: Tensor) -> Tensor:
        x, y = (places / self.cell + self.cells / 2).floor_().unbind(0)
        return y.add(x, alpha=self.cells).long()

    def _is_near(self, solids: Tensor, places: Tensor) -> Tensor:
        grid = places.new_zeros([self.cells * self.cells]).scatter_(0, self._cells_of(solids), 1.0)
        grid = functional.pad(grid, (self.cells + 1, self.cells + 1))
        grid = grid[:-2] + grid[1:-1] + grid[2:]
        grid = grid[: -2 * self.cells] + grid[self.cells : -self.cells] + grid[2 * self.cells :]
        return grid.index_select(0, self._cells_of(places)) > 0

    def forward(self, scan: ProjectedScan, support: Tensor) -> Scatter:
        """`support [H, W]` says how many of the pixels round each lie at its depth."""
        distance, height = scan.layers[0], scan.layers[3]
        z = height + scan.ground
        flat = (distance * distance - z * z).clamp_(min=1e-6).sqrt_()
        room = torch.minimum(torch.minimum(distance, self.reach - distance), height - self.min_height)
        pixels = (room.flatten() > 0).nonzero().flatten()
        x, y = [(flat * heading).flatten().index_select(0, pixels) for heading in self.headings.unbind(0)]
        places, support = torch.stack([x, y]), support.flatten().index_select(0, pixels)

        solids = places.index_select(1, (support > self.solid_support).nonzero().flatten())
        scattered = (support < self.scattered_support).nonzero().flatten()
        places = places.index_select(1, scattered)
        slots = self.sheets.slots_of(places)
        sheets = self.sheets(slots)
        is_held = self.sheets.is_on_sheet(sheets, slots) | self._is_near(solids, places)
        is_adrift = (support.index_select(0, scattered) < self.lone_support) & ~is_held
        return Scatter(sheets, pixels.index_select(0, scattered.index_select(0, is_adrift.nonzero().flatten())))
