/** Every cookie that Postern sets has a name of this form. */
export const OWN_COOKIE = /^(__Host-|__Secure-)?postern_/;

/** The `__Host-` prefix keeps a sibling subdomain from planting the cookie, and needs HTTPS. */
export function accessCookieName(secure: boolean): string {
  return secure ? "__Host-postern_access" : "postern_access";
}
