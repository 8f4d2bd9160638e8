/* NSS keeps its FIPS token behind an entry point of another name. */
unsigned long FC_GetFunctionList(void **list);

unsigned long C_GetFunctionList(void **list) { return FC_GetFunctionList(list); }
