/* Verifies a copy from a stream: the destination is read back, and its digest is compared. */
#pragma once

#include "../step/step.h"

extern const struct step_kind digest_step;
