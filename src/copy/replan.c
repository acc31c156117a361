/* Apart from engine.c, so that legs and steps can call it without a circle of files. */
#include "copy_state.h"

void engine_plan_again(struct engine *engine)
{
    struct copy *copy;

    LIST_FOREACH(copy, &engine->copies, entry) {
        copy->needs_plan = true;
        copy_advance_soon(copy);
    }
}
