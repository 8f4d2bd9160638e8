/*
 * A PKCS#11 module that passes calls on to SoftHSM, and imitates other tokens' rules and faults. Its init string is a
 * folder, and each file there turns a behaviour on for as long as it exists.
 */
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define CK_PTR *
#define CK_DECLARE_FUNCTION(type, name) type name
#define CK_DECLARE_FUNCTION_POINTER(type, name) type(*name)
#define CK_CALLBACK_FUNCTION(type, name) type(*name)
#define NULL_PTR 0
#include "pkcs11.h"

static CK_FUNCTION_LIST real, ours;
static char folder[1024];

static FILE *file(const char *name, const char *mode) {
  char path[1100];
  snprintf(path, sizeof path, "%s/%s", folder, name);
  return fopen(path, mode);
}

static int on(const char *name) {
  FILE *found = file(name, "r");
  return found && !fclose(found);
}

/* The hex number in a file, or 0. */
static CK_ULONG number(const char *name) {
  CK_ULONG value = 0;
  FILE *found = file(name, "r");
  if (found && fscanf(found, "%lx", &value) != 1) value = 0;
  if (found) fclose(found);
  return value;
}

/* A tally is a file with a byte for each time. */
static long tally(const char *name, const char *add) {
  FILE *marks = file(name, "a");
  fputs(add, marks);
  long count = ftell(marks);
  fclose(marks);
  return count;
}

static int has(CK_ATTRIBUTE_PTR template, CK_ULONG count, CK_ATTRIBUTE_TYPE type, CK_ULONG value) {
  for (CK_ULONG at = 0; at < count; at++)
    if (template[at].type == type && *(CK_ULONG *)template[at].pValue == value) return 1;
  return 0;
}

static int barredKey(CK_ATTRIBUTE_PTR template, CK_ULONG count) {
  if (has(template, count, CKA_KEY_TYPE, CKK_DES2)) return on("no-des2") || on("no-tdes-keys");
  return has(template, count, CKA_KEY_TYPE, CKK_DES3) && on("no-tdes-keys");
}

static CK_RV admit(CK_MECHANISM_PTR mechanism) {
  if (on("crash")) raise(SIGKILL);
  if (on("stall")) tally("stalled", "x");
  while (on("stall")) usleep(10000);
  if (number("fail")) return number("fail");
  switch (mechanism->mechanism) {
  case CKM_AES_GCM:
    /* A token that makes its own IV refuses the caller's. */
    return on("no-gcm") ? CKR_MECHANISM_INVALID : on("own-iv") ? CKR_MECHANISM_PARAM_INVALID : CKR_OK;
  case CKM_AES_ECB:
    return on("no-ecb") || on("no-aes") ? CKR_MECHANISM_INVALID : CKR_OK;
  case CKM_AES_CBC:
    return on("no-aes") ? CKR_MECHANISM_INVALID : CKR_OK;
  case CKM_DES3_ECB:
  case CKM_DES3_CBC:
    return on("no-tdes") ? CKR_MECHANISM_INVALID : number("fail-tdes");
  case CKM_RSA_X_509:
    return on("no-raw-rsa") ? CKR_MECHANISM_INVALID : CKR_OK;
  }
  return CKR_OK;
}

static CK_RV initialize(CK_VOID_PTR given) {
  CK_C_INITIALIZE_ARGS args = *(CK_C_INITIALIZE_ARGS *)given;
  if (!args.pReserved) return CKR_ARGUMENTS_BAD;
  snprintf(folder, sizeof folder, "%s", (char *)args.pReserved);
  args.pReserved = 0;
  return real.C_Initialize(&args);
}

static CK_RV getTokenInfo(CK_SLOT_ID slot, CK_TOKEN_INFO_PTR info) {
  CK_RV result = real.C_GetTokenInfo(slot, info);
  memcpy(info->manufacturerID, "Imitation                       ", 32);
  memcpy(info->model, "Test module     ", 16);
  long wrong = on("no-pin-flags") ? 0 : tally("wrong-pins", "");
  info->flags &= ~CKF_USER_PIN_COUNT_LOW;
  info->flags |= wrong > 2 ? CKF_USER_PIN_LOCKED : wrong == 2 ? CKF_USER_PIN_FINAL_TRY : wrong ? CKF_USER_PIN_COUNT_LOW : 0;
  return result;
}

/* Three wrong PINs in a row lock it. */
static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR_PTR pin, CK_ULONG length) {
  tally("logins", "x");
  if (tally("wrong-pins", "") > 2) return CKR_PIN_LOCKED;
  CK_ULONG name = on("user-in-pin") ? 5 : 0;
  CK_RV result = length < name || memcmp(pin, "user:", name) ? CKR_PIN_INCORRECT : real.C_Login(session, user, pin + name, length - name);
  if (result == CKR_PIN_INCORRECT) tally("wrong-pins", "x");
  if (result == CKR_OK) fclose(file("wrong-pins", "w"));
  return result;
}

static CK_RV createObject(CK_SESSION_HANDLE session, CK_ATTRIBUTE_PTR template, CK_ULONG count, CK_OBJECT_HANDLE_PTR made) {
  if (number("no-clear-keys")) return number("no-clear-keys");
  if (barredKey(template, count)) return CKR_ATTRIBUTE_VALUE_INVALID;
  return real.C_CreateObject(session, template, count, made);
}

static CK_RV unwrapKey(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_OBJECT_HANDLE key, CK_BYTE_PTR wrapped,
                       CK_ULONG length, CK_ATTRIBUTE_PTR template, CK_ULONG count, CK_OBJECT_HANDLE_PTR made) {
  if (barredKey(template, count)) return CKR_ATTRIBUTE_VALUE_INVALID;
  return real.C_UnwrapKey(session, mechanism, key, wrapped, length, template, count, made);
}

static CK_RV encryptInit(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_OBJECT_HANDLE key) {
  return admit(mechanism) ?: real.C_EncryptInit(session, mechanism, key);
}

static CK_RV decryptInit(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_OBJECT_HANDLE key) {
  return admit(mechanism) ?: real.C_DecryptInit(session, mechanism, key);
}

static CK_RV signInit(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_OBJECT_HANDLE key) {
  if (on("stall-rsa")) tally("stalled", "x");
  while (on("stall-rsa")) usleep(10000);
  return admit(mechanism) ?: real.C_SignInit(session, mechanism, key);
}

static CK_RV encryptWhole(CK_SESSION_HANDLE session, CK_BYTE_PTR data, CK_ULONG length, CK_BYTE_PTR out, CK_ULONG_PTR size) {
  CK_RV result = real.C_Encrypt(session, data, length, out, size);
  if (result == CKR_OK && out && on("wrong-answers")) out[0] ^= 1;
  return result;
}

static CK_RV decryptWhole(CK_SESSION_HANDLE session, CK_BYTE_PTR data, CK_ULONG length, CK_BYTE_PTR out, CK_ULONG_PTR size) {
  CK_RV result = real.C_Decrypt(session, data, length, out, size);
  return result == CKR_OK ? result : number("bad-tag") ?: result;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST_PTR_PTR list) {
  CK_FUNCTION_LIST_PTR theirs;
  void *softHsm = dlopen(SOFTHSM, RTLD_NOW | RTLD_LOCAL);
  if (!softHsm || ((CK_C_GetFunctionList)dlsym(softHsm, "C_GetFunctionList"))(&theirs)) return CKR_GENERAL_ERROR;
  ours = real = *theirs;
  ours.C_Initialize = initialize;
  ours.C_GetTokenInfo = getTokenInfo;
  ours.C_Login = login;
  ours.C_CreateObject = createObject;
  ours.C_UnwrapKey = unwrapKey;
  ours.C_EncryptInit = encryptInit;
  ours.C_DecryptInit = decryptInit;
  ours.C_SignInit = signInit;
  ours.C_Encrypt = encryptWhole;
  ours.C_Decrypt = decryptWhole;
  *list = &ours;
  return CKR_OK;
}
