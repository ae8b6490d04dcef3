// The pages of the Review section, by the name in their address.

import { admissionPage } from "./admission.js";
import { alarmPage } from "./alarm.js";
import { erasePage } from "./erase.js";
import { importPage } from "./import.js";
import { reviewPage } from "./review.js";
import { safetyPage } from "./safety.js";
import { stripPage } from "./strip.js";

export { forgetSearch } from "./review.js";

/** Each is called with the element to fill, the address's values, and a signal that ends it. */
export const REVIEW_PAGES = { review: reviewPage, alarm: alarmPage, admission: admissionPage, strip: stripPage, import: importPage, erase: erasePage, safety: safetyPage };
