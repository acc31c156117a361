#include "commands/commands.h"
#include "core/output.h"
#include "inventory/short_names.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int run(struct ctl *ctl, int argc, char **argv)
{
    struct error error;

    if (ctl_parse(ctl, argc, argv, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);
    if (!ctl_option(ctl, "verbose"))
        short_names_enable(ctl);
    if (ctl_option(ctl, "help"))
        command_print_help(ctl->command);
    else if (ctl_option(ctl, "version"))
        puts("reachctl " REACHD_VERSION);
    else
        return ctl->command->run(ctl);
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    struct ctl ctl = {.arguments = argv};

    output_reserve_descriptors();

    int status = run(&ctl, argc, argv);

    short_names_free();
    ctl_free(&ctl);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        fprintf(stderr, "reachctl: cannot write the output: %s\n", strerror(errno));
        return EXIT_FAILURE;
    }
    return status;
}
