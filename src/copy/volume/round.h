/* A flush or a confirmation of a volume, and of each namespace that a Copy went straight to. */
#pragma once

#include "../end_ops.h"

/* Starts an IO_FLUSH or an IO_CONFIRM. The latter also brings the volume's tables up to date. */
void round_start(struct io *io);
