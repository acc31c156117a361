#include "confirm.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static bool user_agrees(FILE *terminal)
{
    char line[64], word[8], more;

    fputs("Go on? [y/N] ", stderr);
    if (!fgets(line, sizeof(line), terminal) || sscanf(line, "%7s %c", word, &more) != 1)
        return false;
    return strcasecmp(word, "y") == 0 || strcasecmp(word, "yes") == 0;
}

int ctl_confirm(const struct ctl *ctl, struct error *error)
{
    if (ctl_option(ctl, "yes"))
        return 0;

    /* If standard input carries the data, the answer has to come from the terminal itself. */
    bool is_piped = ctl->operand_count && strcmp(ctl->operands[0], "-") == 0;
    FILE *terminal = is_piped && isatty(STDERR_FILENO) ? fopen("/dev/tty", "re") : NULL;
    if (!terminal && !isatty(STDIN_FILENO))
        return error_set(error, EINVAL, "nothing was written: confirm with --yes");

    bool agrees = user_agrees(terminal ? terminal : stdin);
    if (terminal)
        fclose(terminal);
    return agrees ? 0 : error_set(error, EINVAL, "nothing was written");
}
