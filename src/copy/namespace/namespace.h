/* An NVMe namespace, or a partition of one, as an end. */
#pragma once

#include "../end_ops.h"

extern const struct end_ops namespace_ops;

/* An end that is open at once, with the format that the topology last saw. */
struct end *namespace_end_create(struct engine *engine, const struct namespace_window *window,
                                 bool destination);
