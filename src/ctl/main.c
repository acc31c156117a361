#include "commands/commands.h"
#include "core/output.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int run(struct ctl *ctl, int argc, char **argv)
{
    struct error error;
    bool help = false, version = false;

    if (ctl_parse(ctl, argc, argv, &help, &version, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);
    if (help)
        command_print_help(ctl->command);
    else if (version)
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

    client_close(ctl.client);
    json_object_put(ctl.warnings);
    json_object_put(ctl.said);
    free(ctl.operands);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        fprintf(stderr, "reachctl: cannot write the output: %s\n", strerror(errno));
        return EXIT_FAILURE;
    }
    return status;
}
