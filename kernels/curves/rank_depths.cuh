// What follows from a value's rank at a grid point. Python reads this enumeration, and knows kModifiedBand as
// "modified-band". The last three are no depths: the share at or above the value, and its mid-rank from either end.
#pragma once

enum RankDepth {
  kHalfspace,
  kModifiedBand,
  kFraimanMuniz,
  kExtremal,
  kTotalVariation,
  kEpigraph,
  kFromBelow,
  kFromAbove
};
