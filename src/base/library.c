#include "reachd/base/library.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>

static bool resolve(struct library *library)
{
    void *handle = dlopen(library->file, RTLD_LAZY | RTLD_LOCAL);

    for (size_t i = 0; handle && library->names[i]; i++) {
        void *address = dlsym(handle, library->names[i]);

        if (!address)
            return false;
        memcpy((void **)library->pointers + i, &address, sizeof(address));
    }
    return handle != NULL;
}

int library_load(struct library *library, struct error *error)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    int result = 0;

    pthread_mutex_lock(&lock);
    library->loaded = library->loaded || resolve(library);
    if (!library->loaded)
        result =
            error_set(error, ENOTSUP, "%s; install the package %s", dlerror(), library->package);
    pthread_mutex_unlock(&lock);
    return result;
}
