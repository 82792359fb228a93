/* A host in C, for the sanitizers and for Windows. It plays event.h through the FMU or, with
 * -DCIGRE, the DLL, moving the state half-way. It exits with 0 if every mode is the expected one. */
#include <stddef.h>

#include "event.h"

#ifdef _WIN32 /* with no C library, and the unit loaded from unit.dll */
__declspec(dllimport) void *__stdcall LoadLibraryA(const char *);
__declspec(dllimport) void *__stdcall GetProcAddress(void *, const char *);
__declspec(dllimport) void *__stdcall LocalAlloc(unsigned, size_t);
__declspec(dllimport) void *__stdcall LocalFree(void *);
__declspec(dllimport) void __stdcall ExitProcess(unsigned);
static void *calloc(size_t count, size_t size) { return LocalAlloc(0x40, count * size); }
static void free(void *memory) { LocalFree(memory); }
#define FIND(function) GetProcAddress(LoadLibraryA("unit.dll"), #function)
#define main play /* a function named main would ask for the C library's start-up */
int play(void);
void start(void) { ExitProcess(play()); }
#else
#include <dlfcn.h>
#include <stdlib.h>
#define FIND(function) dlsym(dlopen("./unit.so", RTLD_NOW), #function)
#endif

#define CHECK(condition) if (!(condition)) return __LINE__

#ifdef CIGRE
#include "cigre.h"
#define CALL(function) ((int32_t (*)(Instance *))FIND(function))(&instance)

int main(void)
{
    static Instance instance;
    const Info *info = ((const Info *(*)(void))FIND(Model_GetInfo))();
    int32_t *states = calloc(info->intStates + 1, 4);
    double *inputs = instance.inputs = calloc(info->inputCount, 8);
    double *outputs = instance.outputs = calloc(info->outputCount, 8);

    instance.intStates = states;
    CHECK(((int32_t (*)(void))FIND(Model_PrintInfo))() == 0);
    CHECK(CALL(Model_FirstCall) + CALL(Model_CheckParameters) + CALL(Model_Initialize) == 0);
    for (int k = 0; k < SAMPLES; k++) {
        if (k == MOVE_AT) {
            for (int i = info->intStates; i > 0; i--) {
                states[i] = states[i - 1];
            }
            instance.intStates++;
        }
        instance.timeS = k * info->sampleS, inputs[0] = event[k][0], inputs[1] = event[k][1];
        CHECK(CALL(Model_Outputs) == 0 && outputs[0] == event[k][2]);
    }
    CHECK(CALL(Model_Terminate) == 0);
    free(states), free(inputs), free(outputs);
    return 0;
}
#else
#include "fmi2FunctionTypes.h"
#define CALL(function) ((function##TYPE *)FIND(function))

static fmi2Component started(void)
{
    static const fmi2CallbackFunctions callbacks = {NULL, calloc, free, NULL, NULL};
    fmi2Component unit = CALL(fmi2Instantiate)("a", fmi2CoSimulation, GUID, "", &callbacks, 0, 0);

    CALL(fmi2EnterInitializationMode)(unit);
    CALL(fmi2ExitInitializationMode)(unit);
    return unit;
}

int main(void)
{
    static const fmi2ValueReference inputs[] = {0, 1}, output = 3;
    fmi2Component unit = started();

    for (int k = 0, mode; k < SAMPLES; k++) {
        if (k == MOVE_AT) {
            fmi2FMUstate state = NULL;
            size_t size;
            char *bytes;

            CHECK(CALL(fmi2GetFMUstate)(unit, &state) + CALL(fmi2GetFMUstate)(unit, &state) == 0);
            CHECK(CALL(fmi2SerializedFMUstateSize)(unit, state, &size) == 0);
            bytes = calloc(size + 1, 1);
            CHECK(CALL(fmi2SerializeFMUstate)(unit, state, bytes + 1, size) == 0);
            CALL(fmi2FreeFMUstate)(unit, &state);
            CALL(fmi2FreeInstance)(unit);
            unit = started();
            CHECK(CALL(fmi2DeSerializeFMUstate)(unit, bytes + 1, size, &state) == 0);
            CHECK(CALL(fmi2SetFMUstate)(unit, state) + CALL(fmi2FreeFMUstate)(unit, &state) == 0);
            free(bytes);
        }
        CHECK(CALL(fmi2SetReal)(unit, inputs, 2, event[k]) == 0);
        CHECK(CALL(fmi2DoStep)(unit, k * 0.01, 0.01, 1) == 0);
        CHECK(CALL(fmi2GetInteger)(unit, &output, 1, &mode) == 0 && mode == event[k][2]);
    }
    CHECK(CALL(fmi2DoStep)(unit, SAMPLES * 0.01, 0.1, 1) == fmi2Warning);
    CHECK(CALL(fmi2Terminate)(unit) == 0);
    CALL(fmi2FreeInstance)(unit);
    return 0;
}
#endif
