/* Apart from the planner, so that reachctl can read --path without linking the whole daemon. */
#include "reachd/plan/plan.h"

#include <errno.h>
#include <strings.h>

static const char *const choice_names[] = {
    [CHOICE_AUTO] = "auto", [CHOICE_FAST_ONLY] = "fast-only", [CHOICE_DEVICE] = "device",
    [CHOICE_HOST] = "host", [CHOICE_FASTEST] = "fastest",
};

const char *path_choice_name(enum path_choice choice)
{
    return choice_names[choice];
}

int path_choice_parse(const char *word, enum path_choice *out)
{
    for (size_t i = 0; i < ARRAY_SIZE(choice_names); i++) {
        if (strcasecmp(word, choice_names[i]) == 0) {
            *out = (enum path_choice)i;
            return 0;
        }
    }
    return -EINVAL;
}
