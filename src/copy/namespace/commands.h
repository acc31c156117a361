/* The NVMe commands behind the operations on a namespace. */
#pragma once

#include "../end_ops.h"

/* Sends a read, write, zeroing, Copy or request for holes through `port`. `deallocate` is for
 * zeroing. */
void commands_send(struct io *io, const struct port *port, bool deallocate);
