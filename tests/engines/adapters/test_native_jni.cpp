// Embeds a JVM for test_native_habits.cpp. It touches its whole heap as it starts, as the JVMs of
// the benchmark's adapters do.

#include <jni.h>

#include <cstdint>
#include <cstdlib>

static JNIEnv* java;
static jclass math;
static jmethodID absolute;

void start_runtime() {
    const char* words[] = {"-XX:+UseSerialGC", "-Xms2100m", "-Xmx2100m", "-XX:+AlwaysPreTouch"};
    JavaVMOption options[4];
    for (int i = 0; i < 4; i++) options[i].optionString = const_cast<char*>(words[i]);
    JavaVMInitArgs arguments{JNI_VERSION_1_8, 4, options, JNI_FALSE};
    JavaVM* machine;
    if (JNI_CreateJavaVM(&machine, reinterpret_cast<void**>(&java), &arguments) != JNI_OK) abort();
    math = java->FindClass("java/lang/Math");
    absolute = java->GetStaticMethodID(math, "abs", "(J)J");
}

uint64_t through_runtime(uint64_t number) {
    return java->CallStaticLongMethod(math, absolute, static_cast<jlong>(number));
}
