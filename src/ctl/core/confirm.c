#include "confirm.h"

#include <errno.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

static bool user_agrees(void)
{
    char line[64], word[8], more;

    fputs("Go on? [y/N] ", stderr);
    if (!fgets(line, sizeof(line), stdin) || sscanf(line, "%7s %c", word, &more) != 1)
        return false;
    return strcasecmp(word, "y") == 0 || strcasecmp(word, "yes") == 0;
}

int ctl_confirm(const struct ctl *ctl, struct error *error)
{
    if (ctl_option(ctl, "yes"))
        return 0;
    if (!isatty(STDIN_FILENO))
        return error_set(error, EINVAL, "nothing was written: confirm with --yes");
    return user_agrees() ? 0 : error_set(error, EINVAL, "nothing was written");
}
