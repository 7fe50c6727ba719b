"""The script that one would write with OpenCV: python opencv_photo.py PHOTO OUT"""

import sys

import cv2

if __name__ == "__main__":
    cv2.setNumThreads(2)
    cv2.imwrite(sys.argv[2], cv2.fastNlMeansDenoisingColored(cv2.imread(sys.argv[1]), h=10, hColor=10))
