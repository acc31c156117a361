#include "random_ranges.h"

#include "unit.h"

struct ranges random_ranges(uint64_t *seed, size_t most, uint64_t grain)
{
    struct ranges ranges = {.count = 1 + random_below(seed, most)};
    uint64_t source = 0, destination = 0;

    ranges.items = xcalloc(ranges.count, sizeof(*ranges.items));
    for (size_t i = 0; i < ranges.count; i++) {
        size_t place = random_below(seed, i + 1);
        uint64_t length = (1 + random_below(seed, 12)) * grain;

        if (random_below(seed, 4))
            source = random_below(seed, 400) * grain;
        if (random_below(seed, 3) == 0)
            destination += random_below(seed, 30) * grain;
        ranges.items[i] = ranges.items[place];
        ranges.items[place] = (struct range){source, destination, length};
        source += length;
        destination += length;
    }
    return ranges;
}
