/* A targets file, in any encoding. */
#include "fuzz.h"

#include "targets/targets_file.h"

#define FILE_NAME "fuzz.yaml"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct target_list list = {0};
    struct error error;

    if (targets_file_parse(FILE_NAME, data, size, &list, &error) < 0) {
        require(strncmp(error.message, FILE_NAME ":", strlen(FILE_NAME ":")) == 0);
        require(!secret_is_in(error.message) && !list.count);
    }
    for (size_t i = 0; i < list.count; i++) {
        const struct target *target = &list.items[i];
        char *name = target_name(target);

        require(target_list_find(&list, target) == target);
        require(target->settings.host_secret.length || !target->settings.controller_secret.length);
        require(!secret_is_in(target->address) && !secret_is_in(target->settings.host.nqn));
        free(name);
    }
    target_list_clear(&list);
    return 0;
}
